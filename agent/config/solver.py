"""The `[solver]` section of a daemon's config."""

from typing import Annotated

from msgspec import Meta
from msgspec.structs import asdict

from protocol.solver.settings import Method, SolverSettings

_METHOD = "The distributed method. Left out: condensed, or accelerated on an earlier Covey's store."


class SolverSection(SolverSettings, frozen=True):
    """The solver's settings, but that the method may be left for the store to decide."""

    method: Annotated[Method | None, Meta(description=_METHOD)] = None  # type: ignore[assignment]

    @property
    def settings(self) -> SolverSettings:
        given = {name: value for name, value in asdict(self).items() if value is not None}
        return SolverSettings(**given)
