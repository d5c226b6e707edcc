"""Keeps an upgrade from telling the team more than the robot told it before."""

from collections.abc import Mapping

from msgspec.structs import replace

from agent.config.daemon import Config
from agent.store.migrations import UPGRADED_SLOT
from protocol.team.settings import Settings

_REASON = (
    "its store is from an earlier Covey and its config names no method; to switch, and so send "
    'summaries to the team, set solver.method = "condensed" and restart'
)


def settings_in_force(config: Config, slots: Mapping[str, bytes]) -> tuple[Settings, str | None]:
    """With the reason, if the store and not the config has decided the method."""
    if config.solver.method is None and UPGRADED_SLOT in slots:
        kept = replace(config, solver=replace(config.solver, method="accelerated"))
        return kept.settings, _REASON
    return config.settings, None
