"""One robot's share of an epoch: what a solver is given, and what it gives back."""

from dataclasses import dataclass, field
from typing import Literal

from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.factors.relative_pose import RelativePoses

Ending = Literal["converged", "stalled", "diverged", "out of budget"]


@dataclass(frozen=True)
class Border:
    """What a robot shares with one neighbour. Both ends list everything in the same order."""

    own: Ints
    """Rows of this robot's separators, by ascending id."""
    theirs: Ints
    """Rows of the neighbour's separators, by ascending id."""
    measurements: Ints
    """Indices of the measurements between the two."""


@dataclass(frozen=True)
class Block:
    """Rows are the robot's own keyframes by ascending id, its objects, then others' separators.

    The robot's own rows need not be connected, to each other or to anything.
    """

    planar: bool
    own: int
    """How many rows are the robot's own."""
    ids: Ints
    """Each row's id, as its own robot gave it."""
    poses: Floats
    """The estimate so far, in `frame`. Rows of `borders` mean nothing until they are received."""
    frame: str
    measurements: RelativePoses
    """Their ends are rows."""
    borders: dict[str, Border]
    """The neighbours that take part. None is empty."""
    absent: dict[str, Border]
    """Neighbours that count through their separators as last heard: rows that stay fixed in the
    frame, and move with the robot when it changes frame."""
    fresh: Mask
    """The measurements that no solve has seen yet."""
    rejected: Mask
    """The last verdicts."""
    regrouped: bool = False
    """The members are not those that the robot last solved with, or it has restarted."""
    exact_loops: int = 0
    """Loops of trusted measurements that were made to close, and so tell nothing of the noise."""


@dataclass(frozen=True)
class Solution:
    """A whole step: a state that the robot may keep, whatever happens next."""

    poses: Floats
    """Every row of the block, in `frame`."""
    frame: str
    cost: float | None = None
    """Of the whole rendezvous, where it is known."""
    rejected: Mask | None = None
    """None where outliers are not rejected."""
    unverified: Mask | None = None
    """Used, with nothing to test them against."""
    apart: frozenset[str] = field(default_factory=frozenset)
    """Neighbours of `borders` that stay in another frame, for want of consistent measurements.
    Their rows, and the verdicts on their measurements, mean nothing."""
    component: Ints | None = None
    """As the gauge has it, where that is known."""


@dataclass(frozen=True)
class Outcome:
    """How an epoch ended. Every member reaches the same `result`."""

    result: Ending
    solution: Solution
    stepped: bool = True
    """If not, the solution only repeats the block, and the robot keeps what it had."""

    @staticmethod
    def without_step(result: Ending, block: Block) -> "Outcome":
        return Outcome(result, Solution(block.poses, block.frame), stepped=False)
