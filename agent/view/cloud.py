"""Which points of a cloud the page gets. Up is z."""

import numpy as np

from perception.scans.clouds import voxel_keys
from protocol.graph.arrays import Floats, Ints, Mask

MAX_POINTS = 600_000  # On a page, of all robots together: at most 12 MB to fetch.

_COLUMN = 0.25  # Metres wide: a few of a 3D scan's voxels.
_RISE = (30, 150)  # Centimetres: more than rough ground, and less than from floor to ceiling.
_HEIGHT_BITS = 21  # What a column's key leaves of 63.
_LEVEL_SHARE = 0.25  # Of a sample. Ground is most of a scan, and says least.
_GROUND_PERCENTILE = 5  # Of the heights: lower ones are dips and outliers.


def sample(points: Floats, count: int) -> tuple[Ints, Ints]:
    """At most `count` rows in all: of points on upright surfaces, and of those on level ones.

    Both are shuffled, so that any first part of them is an even sample too.
    """
    rows = np.random.default_rng(0).permutation(len(points))
    is_upright = _upright(points)[rows]
    upright, level = rows[is_upright], rows[~is_upright]
    level = level[: max(int(_LEVEL_SHARE * count), count - len(upright))]
    return upright[: count - len(level)], level


def ground_height(points: Floats) -> float:
    return float(np.percentile(points[:, 2], _GROUND_PERCENTILE)) if len(points) else 0.0


def _upright(points: Floats) -> Mask:
    """Those with another a little above or below. A 2D scanner sees nothing but walls."""
    if points.shape[1] == 2 or not points[:, 2].any():
        return np.ones(len(points), np.bool_)
    heights = (100 * (points[:, 2] - points[:, 2].min())).clip(0, 2 ** (_HEIGHT_BITS - 1))
    keys = (voxel_keys(points[:, :2], _COLUMN) << _HEIGHT_BITS) + heights.astype(np.int64)
    order = np.argsort(keys)
    keys, upright = keys[order], np.zeros(len(points), np.bool_)
    for low, high in _RISE, (-_RISE[1], -_RISE[0]):
        upright[order] |= np.searchsorted(keys, keys + high) > np.searchsorted(keys, keys + low)
    return upright
