"""What a robot tells its driver has happened. `str` of an event is a line for the log."""

from dataclasses import dataclass

from protocol.team.status import SolveStatus


@dataclass(frozen=True)
class Linked:
    neighbour: str

    def __str__(self) -> str:
        return f"linked with {self.neighbour}"


@dataclass(frozen=True)
class Unlinked:
    neighbour: str

    def __str__(self) -> str:
        return f"unlinked from {self.neighbour}"


@dataclass(frozen=True)
class SolveEnded:
    solve: SolveStatus

    def __str__(self) -> str:
        solve = self.solve
        cost = "" if solve.cost is None else f", cost {solve.cost:.6g}"
        if len(solve.members) == 1:
            return f"solved alone: {solve.result}{cost}"
        if solve.method == "condensed":
            return f"solved a map of {len(solve.members)} robots: {solve.result}{cost}"
        return (
            f"epoch {solve.epoch} of {len(solve.members)} robots: {solve.result} "
            f"after {solve.rounds} rounds{cost}"
        )


@dataclass(frozen=True)
class Failed:
    """The solver could not go on. The robot keeps its last whole step."""

    cause: str

    def __str__(self) -> str:
        return f"the solve failed: {self.cause}"


@dataclass(frozen=True)
class Failing:
    """Epochs have begun to keep failing, or cannot run. The status goes on saying so."""

    failure: str

    def __str__(self) -> str:
        return self.failure


@dataclass(frozen=True)
class FrameChanged:
    frame: str

    def __str__(self) -> str:
        return f"moved to the frame of {self.frame}"


@dataclass(frozen=True)
class MethodChanged:
    method: str
    reason: str | None

    def __str__(self) -> str:
        return f"now solving by {self.method}" + (f": {self.reason}" if self.reason else "")


@dataclass(frozen=True)
class Moved:
    """A solve changed the estimate, and with it the pose and the odometry's correction."""

    def __str__(self) -> str:
        return "the estimate moved"


Event = Linked | Unlinked | SolveEnded | Failed | Failing | FrameChanged | MethodChanged | Moved
