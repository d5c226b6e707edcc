"""The marginal of a graph on some of its poses, as relative poses that a graph can keep."""

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Mask
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.solver.condensed.edges import Edges
from protocol.solver.condensed.eliminate import Eliminator, Springs

_EDGES_A_POSE = 4
"""Each elimination joins a few more pairs, so the softest edges go, or all pairs would have one."""


def marginal(table: RelativePoses, poses: Floats, kept: Mask, planar: bool) -> RelativePoses:
    """Sparse and isotropic, and so a little softer than the `table`.

    Its means are those of the `poses`, not of the table's own optimum. So it also keeps what the
    team's measurements had taught the map, when those are gone.
    """
    if not len(table):
        return table
    keys, ids = np.arange(len(table)), np.arange(len(poses))
    springs = Eliminator().summarise(table, keys, ids, poses, kept, planar, set())
    if not len(springs.keys):
        return table[:0]
    springs = springs[springs.stiffest_tree(len(poses)) | _stiffest_at_an_end(springs)]
    relative = pose.between(poses[springs.source], poses[springs.target])
    roots = np.asarray(np.linalg.cholesky(springs.information).mT, np.float64)
    return Edges(
        springs.source, springs.target, relative, roots, np.zeros(roots.shape[:2])
    ).isotropic()


def _stiffest_at_an_end(springs: Springs) -> Mask:
    order = springs.stiffest_first()
    ends = np.column_stack([springs.source[order], springs.target[order]]).ravel()
    by_end = np.argsort(ends, kind="stable")
    ranks = np.arange(len(ends)) - np.searchsorted(ends[by_end], ends[by_end])
    return np.isin(np.arange(len(order)), order[by_end[ranks < _EDGES_A_POSE] // 2])
