"""What an input holds, whatever its format."""

from dataclasses import dataclass

from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.team_graph import TeamGraph


@dataclass(frozen=True)
class Truth:
    """For scoring alone: no solver may read it."""

    poses: Floats | None = None
    """For each keyframe; NaN where the input has none."""
    outliers: Mask | None = None
    """For each measurement."""


@dataclass(frozen=True)
class Dataset:
    graph: TeamGraph
    maker: Ints
    """For each measurement, the index of the robot that made it: the owner of one of its ends."""
    keyframe_stamps: Floats | None = None
    measurement_stamps: Floats | None = None
    """Seconds, where the input is a log."""
    information: Floats | None = None
    """For each measurement, the upper triangle of its information matrix, as g2o writes it."""
    truth: Truth | None = None
    notes: tuple[str, ...] = ()
    """What was suspect or left out, each with its place, for the user to read."""
