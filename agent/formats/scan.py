"""A laser or lidar scan, as a client hands it to its daemon and as logs are read."""

import math
from typing import TYPE_CHECKING, Annotated, Any

from msgspec import Meta, Struct

from protocol.team.inputs import PoseVector, Stamp, check_named_pose

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

MAX_BEAMS = 20_000  # Ten times those of a fine 2D lidar.
MAX_POINTS = 600_000  # A 128-beam lidar with two returns gives 524,288.
POINT_BYTES = 12


class Scan(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """2D `ranges`, as in ROS's LaserScan, or 3D `points`. Either may be empty."""

    stamp: Stamp
    ranges: Annotated[tuple[float | None, ...], Meta(max_length=MAX_BEAMS)] | None = None
    """Metres. None, NaN, infinity and any outside the two limits mean no return."""
    angle_min: float = 0.0
    angle_increment: float = 0.0
    """Radians about the sensor's z, from its x. The increment may be negative."""
    range_min: float = 0.0
    range_max: float | None = None
    points: Annotated[bytes, Meta(max_length=MAX_POINTS * POINT_BYTES)] | None = None
    """x, y, z in the sensor, as little-endian float32. Those not finite are left out."""
    mount: PoseVector | None = None
    """The sensor on the body. Left out, it is the config's."""
    odometry: PoseVector | None = None
    """The body's odometry pose at this scan. Left out, it comes from the odometry that is fed."""
    new_session: bool = False
    """The robot is in an unknown place."""

    def __post_init__(self) -> None:
        if (self.ranges is None) == (self.points is None):
            raise ValueError("a scan has either `ranges` or `points`")
        if self.points is not None and len(self.points) % POINT_BYTES:
            raise ValueError(f"`points` has {len(self.points)} bytes: not x, y, z as float32")
        if self.ranges is not None and len(self.ranges) > 1:
            sweep = abs(self.angle_increment) * (len(self.ranges) - 1)
            if not (0 < sweep <= 2 * math.tau and abs(self.angle_min) <= 2 * math.tau):
                raise ValueError(
                    "`angle_min` and `angle_increment` must be radians, and the increment not 0: "
                    f"these {len(self.ranges)} beams sweep {sweep:g} from {self.angle_min:g}"
                )
        check_named_pose("mount", self.mount)
        check_named_pose("odometry", self.odometry)

    @staticmethod
    def from_points(stamp: float, points: "ArrayLike", **fields: Any) -> "Scan":
        """From an array with a row for each point: x, y, z, and any columns after those."""
        import numpy as np

        rows = np.asarray(points, "<f4")
        if rows.size and (rows.ndim != 2 or rows.shape[1] < 3):
            raise ValueError(
                f"`points` must have a row of x, y, z each, not the shape {rows.shape}"
            )
        return Scan(float(stamp), points=rows[:, :3].tobytes() if rows.size else b"", **fields)
