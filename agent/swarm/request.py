"""What the user asked of `covey solve` or `covey swarm`, checked."""

from dataclasses import dataclass
from pathlib import Path
from typing import cast, get_args

from protocol.graph.errors import BadInput
from protocol.solver.settings import Method, SolverSettings

CENTRALISED = ("two-stage", "gauss-newton")
METHODS = (*get_args(Method), *CENTRALISED)
PAPER_METHODS = ("dgs", "sor", "jor")
RELAXED_METHODS = ("sor", "jor")
DEFAULTS = SolverSettings()
MAX_ETA = 1e9
MIN_SPEED, MAX_SPEED = 0.01, 1e6


@dataclass(frozen=True)
class Request:
    input: Path
    out: Path
    robots: int | None = None
    method: str = DEFAULTS.method
    gamma: float | None = None
    eta: float | None = None
    robust: bool = False
    replay: float | None = None
    topic: str | None = None
    scan_topic: str | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise BadInput(f"--method is one of {', '.join(METHODS)}, not {self.method!r}")
        if self.robots is not None and self.robots < 1:
            raise BadInput(f"--robots must be at least 1, not {self.robots}")
        if self.gamma is not None and not 0 < self.gamma < 2:
            raise BadInput(f"--gamma must lie strictly between 0 and 2, not {self.gamma:g}")
        if self.eta is not None and not 0 < self.eta <= MAX_ETA:
            raise BadInput(f"--eta must be above 0 and at most {MAX_ETA:g}, not {self.eta:g}")
        if self.replay is not None and not MIN_SPEED <= self.replay <= MAX_SPEED:
            raise BadInput(
                f"--replay is a speed from {MIN_SPEED:g} to {MAX_SPEED:g}, not {self.replay:g}"
            )
        if self.robust and self.centralised:
            raise BadInput(f"--robust needs a distributed method: {self.method} rejects nothing")

    @property
    def centralised(self) -> bool:
        return self.method in CENTRALISED

    def solver_settings(self, batch: bool) -> SolverSettings:
        """A batch will get no more evidence, so it uses even a measurement that nothing tests."""
        gamma = self.gamma if self.method in RELAXED_METHODS else None
        return SolverSettings(
            method=cast(Method, self.method),
            gamma=gamma or DEFAULTS.gamma,
            eta=self.eta or DEFAULTS.eta,
            robust=self.robust,
            accept_unverified=batch or not self.robust,
        )

    def ignored(self) -> list[str]:
        """A note for each flag that means nothing to the method.

        These are not errors, so that one command line can be tried with every method.
        """
        notes = []
        if self.gamma not in (None, DEFAULTS.gamma) and self.method not in RELAXED_METHODS:
            notes.append(f"--gamma is ignored: it relaxes sor and jor, not {self.method}")
        if self.eta is not None and self.method not in PAPER_METHODS:
            notes.append(f"--eta is ignored: it stops dgs, sor and jor, not {self.method}")
        if self.replay is not None and self.centralised:
            notes.append(f"--replay is ignored: {self.method} solves the whole graph at once")
        return notes
