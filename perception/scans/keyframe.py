"""A scan that is kept, as a variable of the graph."""

from dataclasses import dataclass

from perception.scans.weights import Deviations
from protocol.graph.arrays import Floats


@dataclass(frozen=True)
class Keyframe:
    stamp: float
    points: Floats
    sensor: Floats
    matched: Floats
    """The body, in coordinates that drift, and begin anew with each mapping session."""
    odometry: Floats | None = None
    deviations: Deviations | None = None
    """Of the step from the keyframe before. None if it begins a mapping session."""
