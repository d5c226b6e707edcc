"""The marginal of a graph on some of its poses, as relative poses that a graph can keep."""

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Mask
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.solver.condensed.eliminate import Eliminator, Springs

_EDGES_A_POSE = 16
"""Each elimination joins a few more pairs, so the softest edges go, or all pairs would have one.
Those are the long ones, which hold the map's shape: with 4, a patrol's error was a tenth larger."""


def marginal(table: RelativePoses, poses: Floats, kept: Mask, planar: bool) -> RelativePoses:
    """Sparse, and isotropic.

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
    # A shift is weighed with the turn held: what a turn does to it is in the turn's own weight.
    shifts, turns = (2, 1) if planar else (3, 3)
    information = springs.information
    tau = shifts / np.einsum("nii->n", np.linalg.inv(information[:, :shifts, :shifts]))
    kappa = turns / 2 / np.einsum("nii->n", np.linalg.inv(information)[:, shifts:, shifts:])
    trusted = np.ones(len(tau), np.bool_)
    return RelativePoses(springs.source, springs.target, relative, kappa, tau, trusted)


def _stiffest_at_an_end(springs: Springs) -> Mask:
    order = springs.stiffest_first()
    ends = np.column_stack([springs.source[order], springs.target[order]]).ravel()
    by_end = np.argsort(ends, kind="stable")
    ranks = np.arange(len(ends)) - np.searchsorted(ends[by_end], ends[by_end])
    return np.isin(np.arange(len(order)), order[by_end[ranks < _EDGES_A_POSE] // 2])
