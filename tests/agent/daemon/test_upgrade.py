import pytest

from agent.config.daemon import Config
from agent.config.solver import SolverSection
from agent.daemon.upgrade import settings_in_force
from agent.store.migrations import UPGRADED_SLOT
from protocol.solver.settings import SolverSettings


@pytest.mark.parametrize(
    ("named", "upgraded", "used"),
    [
        (None, False, "condensed"),
        (None, True, "accelerated"),
        ("condensed", True, "condensed"),
        ("accelerated", True, "accelerated"),
        ("dgs", True, "dgs"),
    ],
)
def test_the_store_decides_only_a_method_that_is_not_named(named, upgraded, used):
    config = Config("a", solver=SolverSection(named, robust=False))
    settings, reason = settings_in_force(config, {UPGRADED_SLOT: b""} if upgraded else {})
    assert settings.solver == SolverSettings(used, robust=False)
    assert bool(reason) == (upgraded and named is None)
