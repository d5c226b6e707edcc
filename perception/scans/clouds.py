"""Point clouds: thinning, and the surfaces that scans are matched to."""

import numpy as np
from scipy.spatial import cKDTree

from perception.scans.scale import Scale
from protocol.graph.arrays import Floats, Ints

_FLAT = 0.3
"""The most that a surface is thick, over its width."""
_THICKEST = 1.0
"""Voxels, as a deviation. The two walls of a corridor are not one surface."""
_NARROW = 0.2
"""Width over length, below which 3D points are one ring of the lidar and give no normal."""
_SMALL = 2000
"""Points, up to which one pass for all normals is quicker than many for a few."""


def placed(a_T_b: Floats, points: Floats) -> Floats:
    """Points of b, in a."""
    return np.asarray(rotated(a_T_b, points) + a_T_b[: points.shape[1], 3])


def rotated(a_T_b: Floats, vectors: Floats) -> Floats:
    size = vectors.shape[1]
    return np.asarray(vectors @ a_T_b[:size, :size].T)


def voxel_keys(points: Floats, voxel: float) -> Ints:
    """Equal for points of one voxel. They repeat every 2**21 voxels."""
    cells = np.floor(points / voxel).astype(np.int64) & (2**21 - 1)
    return np.asarray(cells @ (1 << 21 * np.arange(points.shape[1])))


def voxel_means(points: Floats, voxel: float) -> Floats:
    _, voxels, counts = np.unique(
        voxel_keys(points, voxel), return_inverse=True, return_counts=True
    )
    sums = [np.bincount(voxels, column, len(counts)) for column in points.T]
    return np.asarray(np.stack(sums, axis=1) / counts[:, None])


def at_most(points: Floats, count: int) -> Floats:
    """An even sample."""
    if len(points) <= count:
        return points
    return points[np.arange(count) * len(points) // count]


def tree_of(points: Floats) -> cKDTree:
    # Unbalanced, it builds several times faster and answers as fast.
    return cKDTree(points, balanced_tree=False, compact_nodes=False)


class Surface:
    """Points with normals. Those of a large one are worked out as they are asked for."""

    def __init__(self, points: Floats, scale: Scale) -> None:
        self.points, self.tree, self._neighbours = points, tree_of(points), scale.neighbours
        self._thickest = _THICKEST * scale.voxel
        self._normals = np.zeros_like(points)
        self._unknown = np.ones(len(points), np.bool_)
        if len(points) <= _SMALL:
            self.normals(np.arange(len(points)))

    def normals(self, rows: Ints) -> Floats:
        """Zero where the points around are not flat."""
        if self._unknown[rows].any():
            new = np.unique(rows[self._unknown[rows]])
            self._unknown[new] = False
            for count in self._neighbours:
                if len(self.points) >= count and len(new):
                    new = self._fit(new, count)
        return self._normals[rows]

    def _fit(self, rows: Ints, count: int) -> Ints:
        """Planes through so many neighbours. Gives the rows for which those are not flat."""
        around = self.points[self.tree.query(self.points[rows], count)[1]]
        around -= around.mean(axis=1, keepdims=True)
        variances, axes = np.linalg.eigh(around.transpose(0, 2, 1) @ around)
        flat = variances[:, 0] < _FLAT**2 * variances[:, 1]
        flat &= variances[:, 1] > _NARROW**2 * variances[:, -1]
        flat &= variances[:, 0] < count * self._thickest**2
        self._normals[rows[flat]] = axes[flat, :, 0]
        return np.asarray(rows[~flat])
