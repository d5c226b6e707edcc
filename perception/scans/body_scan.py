"""A scan as the mapper takes it: clean points, in the body's frame."""

from dataclasses import dataclass

import numpy as np

from perception.scans.clouds import placed, voxel_means
from perception.scans.scale import SCALES, Scale
from protocol.graph.arrays import Floats
from protocol.graph.errors import BadInput

_NEAREST = {2: 0.05, 3: 0.5}
"""Metres. Drivers write 0 for no return, and a 3D lidar sees its own robot."""
_MOST_TILT = np.radians(30)
"""Of a 2D scanner. Beyond it, most beams end on the floor or the ceiling."""
_LEVEL = 1e-3
"""Metres. A cloud whose points are all this near one height is a 2D scanner's."""
_WILD = 1e6
"""Metres. Larger values are clipped, so that their squares do not overflow."""


@dataclass(frozen=True)
class BodyScan:
    stamp: float
    points: Floats
    sensor: Floats
    """Where the beams start."""
    odometry: Floats | None = None
    new_session: bool = False

    @property
    def scale(self) -> Scale:
        return SCALES[self.points.shape[1]]


def beam_ends(ranges: Floats, angles: Floats) -> Floats:
    return np.asarray(ranges[:, None] * np.stack([np.cos(angles), np.sin(angles)], axis=1))


def in_body(
    points: Floats, body_T_sensor: Floats, size: int | None = None
) -> tuple[Floats, Floats]:
    """A sensor's usable points, thinned, and its own position. `size` is that of earlier scans."""
    points = points[np.isfinite(points).all(axis=1)]
    points = points[points.any(axis=1)].clip(-_WILD, _WILD)
    level = np.ptp(points[:, -1]) < _LEVEL if len(points) else size == 2
    points = points[:, :2] if level and size != 3 else points
    if size not in (None, points.shape[1]):
        raise BadInput(f"it is {points.shape[1]}D, and this robot maps with {size}D scans")
    size = points.shape[1]
    if size == 2 and abs(body_T_sensor[2, 2]) < np.cos(_MOST_TILT):
        tilt = np.degrees(np.arccos(abs(body_T_sensor[2, 2])))
        raise BadInput(f"the 2D scanner's mount is {tilt:.0f} degrees from level, too far to map")
    ranges = np.sqrt(np.einsum("ij,ij->i", points, points))
    points = points[(ranges > _NEAREST[size]) & (ranges < SCALES[size].max_range)]
    thinned = voxel_means(placed(body_T_sensor, points), SCALES[size].voxel / 2)
    return thinned, body_T_sensor[:size, 3]
