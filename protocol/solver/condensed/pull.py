"""Moves a summary's means, so that it pulls on the separators as the private graph does."""

import numpy as np

from protocol.graph.arrays import Floats
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.solver.condensed.edges import Edges, edge_system
from protocol.solver.local.components import components, first_of_each
from protocol.solver.local.linear import pose_system
from protocol.solver.local.normal import NormalEquations, gradient


def offset_changes(private: RelativePoses, edges: Edges, poses: Floats, planar: bool) -> Floats:
    """The least change to the offsets that makes the two gradients equal: docs/method.md, eq. 19.

    The private poses must be at their optimum. The sum of its squares is the cost that a team
    would leave by solving with the summary as it is.
    """
    if not len(edges):
        return np.zeros_like(edges.offset)
    systems = edge_system(edges, poses, planar), pose_system(private, poses, planar)
    size = systems[0].size
    columns = [
        (size * each.ends[..., None] + np.arange(size)).reshape(-1, 2 * size) for each in systems
    ]
    jacobians = [
        np.concatenate([each.jacobians[:, 0], each.jacobians[:, 1]], axis=2) for each in systems
    ]
    mismatch = gradient(
        size * len(poses),
        columns,
        jacobians,
        [systems[0].errors[..., 0], -systems[1].errors[..., 0]],
    )
    free = ~first_of_each(components(len(poses), edges.source, edges.target))
    step = NormalEquations(columns[:1], np.repeat(free, size)).solve(jacobians[:1], mismatch)
    return np.asarray(np.einsum("nij,nj->ni", jacobians[0], step[columns[0]]))
