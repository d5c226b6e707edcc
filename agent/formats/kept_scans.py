"""What a robot keeps of its scans at one keyframe, as its store and its control socket give it."""

from typing import TYPE_CHECKING

from msgspec import Struct

if TYPE_CHECKING:
    from protocol.graph.arrays import Floats

UNIT = 0.003  # Metres: 16 bits then reach past a lidar's range.


class KeptScans(Struct, frozen=True, gc=False):
    """All is as seen from the keyframe."""

    keyframe: int
    sensor: tuple[float, ...]
    """Its position: x and y, and z for a 3D lidar."""
    points: bytes
    """The keyframe's own scan, thinned: as many coordinates, as little-endian int16 `UNIT`s."""
    poses: bytes = b""
    """Of each scan up to the next keyframe: a float64 stamp, and a float32 3 x 4 matrix."""

    def cloud(self) -> "Floats":
        import numpy as np

        return np.asarray(np.frombuffer(self.points, "<i2").reshape(-1, len(self.sensor)) * UNIT)

    def stamped_poses(self) -> tuple["Floats", "Floats"]:
        import numpy as np

        rows = np.frombuffer(self.poses, [("stamp", "<f8"), ("pose", "<f4", (3, 4))])
        poses = np.tile(np.eye(4), (len(rows), 1, 1))
        poses[:, :3] = rows["pose"]
        return rows["stamp"], poses
