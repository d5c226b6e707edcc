"""Loop closures between the same two stretches of trajectory err together, as under perceptual
aliasing. So such a cluster weighs about as much as one of them.
"""

import numpy as np
from scipy.spatial import KDTree

from protocol.graph.arrays import Floats, Ints, Mask
from protocol.solver.block import Block
from protocol.solver.outliers.subset import inner

RADIUS = 10
"""Keyframes to either side. Wider discounts longer runs of outliers, and of inliers as well."""


def cluster_weights(block: Block, among: Mask) -> Floats:
    """For each of those measurements, 1 / how many of them join the same two stretches, and 0 for
    the others. The two ends of a border get the same numbers."""
    table = block.measurements
    weights = np.zeros(len(table))
    borders = (border.measurements for border in block.borders.values())
    for group in (np.flatnonzero(inner(block)), *borders):
        if len(group := group[among[group]]):
            ends = np.sort([table.source[group], table.target[group]], axis=0)
            points = np.column_stack([_positions(block.ids[rows]) for rows in ends])
            near = KDTree(points).query_ball_point(points, RADIUS, p=np.inf, return_length=True)
            weights[group] = 1 / near
    return weights


def _positions(ids: Ints) -> Floats:
    """Ids as small numbers, with the same near neighbours. No object is near anything else."""
    distinct, index = np.unique(ids, return_inverse=True)
    gaps = np.where(distinct[:-1] < 0, RADIUS + 1, np.minimum(np.diff(distinct), RADIUS + 1))
    return np.asarray(np.append(0.0, np.cumsum(gaps))[index])
