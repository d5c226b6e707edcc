"""The lengths that suit each kind of scanner, in metres. Two robots' places must agree on them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scale:
    dimensions: int
    max_range: float
    """Farther points are too sparse to give normals."""
    voxel: float
    """Of the map that scans are matched to."""
    noise: float
    """Of a point from its surface, in a match that is right."""
    neighbours: tuple[int, ...]
    """For a normal: the next count is tried where one is not flat, as on a hedge. In 3D they must
    span two rings of a 16-beam lidar."""
    keyframe_distance: float
    recent_keyframes: int
    """In the map that scans are matched to."""
    place_voxel: float
    place_radius: float
    image_cell: float
    """Of the bird's-eye image in which two places' shift is sought."""
    near: float
    """Places whose keyframes are this close see much the same."""


PLANAR = Scale(2, 40.0, 0.1, 0.03, (6, 24), 0.5, 30, 0.1, 20.0, 0.25, 3.0)
SPATIAL = Scale(3, 80.0, 0.25, 0.06, (12,), 1.0, 12, 0.4, 48.0, 0.6, 8.0)
SCALES = {2: PLANAR, 3: SPATIAL}
