"""Moves a summary's means, so that it pulls on the separators as the private graph does."""

import numpy as np

from protocol.graph.arrays import Floats
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.solver.condensed.edges import Edges, edge_system
from protocol.solver.local.gauss_newton import components, first_of_each
from protocol.solver.local.linear import Cholesky, pose_system


def offset_changes(private: RelativePoses, edges: Edges, poses: Floats, planar: bool) -> Floats:
    """The least change to the offsets that makes the two gradients equal: docs/method.md, eq. 19.

    The private poses must be at their optimum. The sum of its squares is the cost that a team
    would leave by solving with the summary as it is.
    """
    if not len(edges):
        return np.zeros_like(edges.offset)
    summary, graph = edge_system(edges, poses, planar), pose_system(private, poses, planar)
    free = ~first_of_each(components(len(poses), edges.source, edges.target))
    mismatch = graph.residual(graph.zeros()) - summary.residual(summary.zeros())
    step = Cholesky(summary, free).solve(mismatch)
    return np.asarray(summary.jacobian @ step.ravel()).reshape(edges.offset.shape)
