"""Point clouds: thinning, and the surfaces that scans are matched to."""

import numpy as np
from scipy.spatial import cKDTree

from perception.scans.scale import Scale
from protocol.graph.arrays import Floats, Ints

_FLAT = 0.3
"""The most that a surface is thick, over its width."""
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
        self._normals = np.zeros_like(points)
        self._unknown = np.full(len(points), len(points) >= scale.neighbours)
        if len(points) <= _SMALL:
            self.normals(np.arange(len(points)))

    def normals(self, rows: Ints) -> Floats:
        """Zero where the points around are not flat."""
        if self._unknown[rows].any():
            new = np.unique(rows[self._unknown[rows]])
            around = self.points[self.tree.query(self.points[new], self._neighbours)[1]]
            around -= around.mean(axis=1, keepdims=True)
            variances, axes = np.linalg.eigh(around.transpose(0, 2, 1) @ around)
            flat = variances[:, 0] < _FLAT**2 * variances[:, 1]
            flat &= variances[:, 1] > _NARROW**2 * variances[:, -1]
            self._normals[new], self._unknown[new] = axes[:, :, 0] * flat[:, None], False
        return self._normals[rows]
