"""A place's local map: the surfaces around a keyframe, and the free space between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening, minimum_filter1d

from perception.scans.clouds import Surface, at_most, placed, tree_of, voxel_means
from perception.scans.keyframe import Keyframe
from perception.scans.scale import SCALES, Scale
from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask

MOST_POINTS = 20_000
_UPRIGHT = 0.5
"""The most that a wall's normal points up or down."""
_BAND = (-0.3, 1.0)
"""Metres about a 3D lidar's height: what lies there blocks the free space."""
_BEARINGS = 240
"""Fewer than a scanner has beams, so that each has one."""
_CROSSED = 0.1
"""Of the scans. A cell that fewer have crossed may be a low wall, seen over from a bump."""
_THICK_REACH, _THICK, _SHIFTS = 4.5, 22, 2
"""A wall is thick with so many points within so many voxels. A thin one has up to 18."""
_SEEN_THROUGH = 2
"""Scans that must see past a point, for it to be a passer-by and no wall."""


@dataclass(frozen=True)
class LocalMap:
    """In the keyframe's frame."""

    points: Floats
    free: Mask
    """Cells that beams have crossed, clear of any wall: see `cells`."""
    height: float = 0.0
    """The sensor's."""

    @property
    def scale(self) -> Scale:
        return SCALES[self.points.shape[1]]

    @cached_property
    def surface(self) -> Surface:
        return Surface(self.points, self.scale)

    @cached_property
    def normals(self) -> Floats:
        return self.surface.normals(np.arange(len(self.points)))

    @cached_property
    def upright(self) -> Mask:
        """The points that tell where the robot is on the ground: all but floors and ceilings."""
        if self.scale.dimensions == 2:
            return np.ones(len(self.points), np.bool_)
        return np.asarray(self.normals.any(axis=1) & (np.abs(self.normals[:, 2]) < _UPRIGHT))

    @cached_property
    def walls(self) -> Floats:
        return self.points[self.upright]

    @cached_property
    def reach(self) -> float:
        """How far away another place still sees much the same: farther in the open."""
        typical = np.median(np.linalg.norm(self.points, axis=1)) if len(self.points) else 0.0
        return float(np.clip(typical / 2, self.scale.near, 2 * self.scale.near))

    def in_free_space(self, points: Floats) -> Mask:
        rows, columns = cells(points, self.scale).T
        return np.asarray(self.free[rows, columns] & at_height(points, self.height))


def cells_across(scale: Scale) -> int:
    """With a border that no place reaches."""
    return 2 * round(scale.place_radius / scale.image_cell) + 2


def cells(points: Floats, scale: Scale) -> Ints:
    """Row (x) and column (y) in a bird's-eye image that has the keyframe in its middle."""
    across = cells_across(scale)
    at = np.floor(points[:, :2] / scale.image_cell) + across // 2
    return np.asarray(at.clip(0, across - 1).astype(np.int64))


def at_height(points: Floats, height: float) -> Mask:
    if points.shape[1] == 2:
        return np.ones(len(points), np.bool_)
    return (points[:, 2] > height + _BAND[0]) & (points[:, 2] < height + _BAND[1])


def local_map(centre: Keyframe, around: Sequence[Keyframe]) -> LocalMap:
    scale = SCALES[centre.points.shape[1]]
    height = float(centre.sensor[2]) if scale.dimensions == 3 else 0.0
    views, clouds = [], []
    for each in around:
        centre_T_each = pose.between(centre.matched, each.matched)
        clouds.append(cloud := placed(centre_T_each, each.points))
        sensor = placed(centre_T_each, each.sensor[None])[0, :2]
        views.append(_View(sensor, cloud[at_height(cloud, height), :2]))
    points = voxel_means(np.concatenate(clouds), scale.place_voxel)
    points = points[np.linalg.norm(points, axis=1) < scale.place_radius]
    passed = sum(view.sees_past(points[:, :2], 1.5 * scale.image_cell) for view in views)
    crossings = np.zeros((cells_across(scale),) * 2, np.int64)
    for view in views:
        crossings[tuple(cells(view.along_beams(scale), scale).T)] += 1
    crossed, blocked = crossings > _CROSSED * len(views), np.zeros_like(crossings, np.bool_)
    blocked[tuple(cells(points[at_height(points, height)], scale).T)] = True
    # Single beams' streaks say little, and would take most of the bytes.
    free = binary_opening(crossed, np.ones((2, 2))) & ~binary_dilation(blocked, np.ones((3, 3)))
    lasting = points[(passed < _SEEN_THROUGH) | ~at_height(points, height)]
    lasting = _thinned(lasting, scale) if scale.dimensions == 2 else lasting
    return LocalMap(at_most(lasting, MOST_POINTS), free, height)


def _thinned(points: Floats, scale: Scale) -> Floats:
    """With each thick wall, such as a hedge, drawn in to its middle by mean shift. Within one, ICP
    would find a neighbour anywhere, and no normal."""
    if not len(points):
        return points
    tree, reach, moved = tree_of(points), _THICK_REACH * scale.place_voxel, points.copy()
    thick = tree.query_ball_point(points, reach, return_length=True) >= _THICK
    for _ in range(_SHIFTS):
        distances, rows = tree.query(moved[thick], 3 * _THICK, distance_upper_bound=reach)
        near = (distances < reach)[..., None]
        sums = (points[rows.clip(max=len(points) - 1)] * near).sum(axis=1)
        moved[thick] = sums / near.sum(axis=1)
    return voxel_means(moved, scale.place_voxel)


class _View:
    """One scan from above: how far it is clear on each bearing."""

    def __init__(self, sensor: Floats, ends: Floats) -> None:
        self._sensor, nearest = sensor, np.full(_BEARINGS, np.inf)
        np.minimum.at(nearest, *self._polar(ends))
        self._clear = np.where(np.isfinite(nearest), nearest, 0.0)

    def sees_past(self, points: Floats, margin: float) -> Mask:
        """On the bearings to each side too, as a beam may graze a wall."""
        bearings, ranges = self._polar(points)
        return np.asarray(minimum_filter1d(self._clear, 3, mode="wrap")[bearings] > ranges + margin)

    def along_beams(self, scale: Scale) -> Floats:
        steps = np.arange(0, 1.5 * scale.place_radius, 0.7 * scale.image_cell)
        bearing, step = np.nonzero(steps < self._clear[:, None] - scale.image_cell)
        angles = np.arange(_BEARINGS) * 2 * np.pi / _BEARINGS
        directions = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        along = self._sensor + directions[bearing] * steps[step, None]
        return np.asarray(along[np.hypot(*along.T) < scale.place_radius])

    def _polar(self, points: Floats) -> tuple[Ints, Floats]:
        x, y = (points - self._sensor).T
        turns = np.arctan2(y, x) / (2 * np.pi)
        return np.rint(turns * _BEARINGS).astype(np.int64) % _BEARINGS, np.hypot(x, y)
