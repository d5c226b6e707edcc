"""An occupancy grid (Moravec and Elfes, 1985) by counting, from any range sensor. Up is z."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from protocol.graph.arrays import Floats, Mask

CELL = 0.05  # Metres. Finer ones show more detail and more noise, in larger files.
MAX_CELLS_ACROSS = 4096  # Bounds the grid's memory: past it, the cells grow.
OBSTACLE_HEIGHTS = (0.08, 2.0)  # Metres: above the floor's noise, and below a ceiling.
TILT = 0.025  # Radians by which a pose may be off level, which raises the far floor.
MAX_BOB = 0.35  # Metres. A scan's lowest level is the floor only if it is this near the usual one.
FLOOR_SHARE = 0.3  # Of the fullest level's points: fewer are outliers under the floor.
BEARINGS = 720  # Rays half a degree apart are within one cell of each other at 5 m.
PASSES_TO_CLEAR_A_HIT = 4  # More keep thin obstacles that rays slip past, and those that have left.

PosedScan = tuple[Floats, Floats]
"""The sensor's position, and the points that it saw."""


@dataclass(frozen=True)
class OccupancyGrid:
    """Row 0 is the lowest y."""

    corner: tuple[float, float]
    cell: float
    free: Mask
    occupied: Mask


class Rays(NamedTuple):
    """One scan from above."""

    start: Floats
    ends: Floats
    blocks: Mask
    """The ends that are obstacles. The others are floor."""


def occupancy_grid(scans: Sequence[PosedScan], finest: float = CELL) -> OccupancyGrid:
    """Of 3D scans, or of 2D ones."""
    plans = (np.vstack(scan)[:, :2] for scan in scans)
    corners = np.array([[plan.min(axis=0), plan.max(axis=0)] for plan in plans])
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    cell = finest * float(max(1, np.ceil((high - low).max() / finest / MAX_CELLS_ACROSS)))
    corner = (np.floor(low / cell) - 1) * cell
    width, height = ((high - corner) / cell).astype(int) + 2
    hits, passes = np.zeros((2, height, width), np.int32)
    for start, ends, blocks in _from_above(scans):
        start, ends = (start - corner) / cell, (ends - corner) / cell
        # An index that repeats adds only once: each scan counts once in a cell.
        for counts, cells in ((hits, ends[blocks]), (passes, _ray_traced(start, ends, blocks))):
            columns, rows = cells.astype(np.intp).T
            counts[rows.clip(0, height - 1), columns.clip(0, width - 1)] += 1
    occupied = PASSES_TO_CLEAR_A_HIT * hits > passes
    free = (passes > 0) & ~occupied
    return OccupancyGrid((float(corner[0]), float(corner[1])), cell, free, occupied)


def _from_above(scans: Sequence[PosedScan]) -> Iterator[Rays]:
    spatial = [scan for scan in scans if len(scan[0]) == 3]
    usual = _sensor_height(spatial) if spatial else 0.0
    for sensor, points in scans:
        if len(sensor) == 2:
            yield Rays(sensor, points, np.ones(len(points), np.bool_))
            continue
        own = _sensor_height([(sensor, points)])
        heights = points[:, 2] - sensor[2] + (own if abs(own - usual) < MAX_BOB else usual)
        low_bar = OBSTACLE_HEIGHTS[0] + TILT * np.linalg.norm(points - sensor, axis=1)
        in_reach = (heights > -low_bar) & (heights < OBSTACLE_HEIGHTS[1])
        yield Rays(sensor[:2], points[in_reach, :2], (heights > low_bar)[in_reach])


def _sensor_height(scans: Sequence[PosedScan]) -> float:
    """Above the floor: the lowest level that holds a good share of the points.

    Measured from the sensor, so that drift in z does not raise the floor into an obstacle.
    """
    drops = np.concatenate([sensor[2] - points[::8, 2] for sensor, points in scans])
    levels, counts = np.unique(np.round(drops / CELL), return_counts=True)
    return max(float(levels[counts >= FLOOR_SHARE * counts.max()].max() * CELL), 0.0)


def _ray_traced(start: Floats, ends: Floats, blocks: Mask) -> Floats:
    """Positions, half a cell apart, on each bearing up to its first obstacle or farthest floor."""
    x, y = (ends - start).T
    ranges, bearing = np.hypot(x, y), np.rint(np.arctan2(y, x) / (2 * np.pi) * BEARINGS).astype(int)
    reach = np.zeros(BEARINGS)
    np.maximum.at(reach, bearing, ranges)
    np.minimum.at(reach, bearing[blocks], ranges[blocks] - 1)
    bearing, step = np.nonzero(np.arange(0, reach.max(), 0.5) < reach[:, None])
    angle = bearing * 2 * np.pi / BEARINGS
    return np.asarray(start + 0.5 * step[:, None] * np.stack([np.cos(angle), np.sin(angle)], 1))
