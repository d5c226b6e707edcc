"""The marginal of a graph on some of its poses, as relative poses that a graph can keep."""

from dataclasses import replace

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.factor_graph import FactorGraph
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.variables import POSE
from protocol.solver.condensed.edges import Edges
from protocol.solver.condensed.eliminate import Eliminator
from protocol.solver.condensed.pull import offset_changes
from protocol.solver.local.gauss_newton import optimise
from protocol.solver.local.motion import unpack

_TOLERANCE, _STEPS = 1e-7, 10
"""The poses are at their optimum already, but for what the last measurements have changed."""


def marginal(
    table: RelativePoses, keys: Ints, poses: Floats, kept: Mask, planar: bool
) -> RelativePoses:
    """Sparse and isotropic, and so a little softer than the `table`. At these `poses` it pulls on
    the `kept` ones exactly as the table does, so the optimum stays where it is."""
    if not len(table):
        return table
    rows = np.arange(len(poses))
    graph = FactorGraph({POSE: rows}, {POSE: poses}, (table,), planar)
    poses = optimise(graph, kept, _TOLERANCE, _STEPS)[0].values[POSE]
    springs = Eliminator().summarise(table, keys, rows, poses, kept, planar, set())
    if not len(springs.keys):
        return table[:0]
    relative = pose.between(poses[springs.source], poses[springs.target])
    roots, none = (
        np.asarray(np.linalg.cholesky(springs.information).mT, np.float64),
        np.zeros(springs.information.shape[:2]),
    )
    edges = Edges(springs.source, springs.target, relative, roots, none)
    isotropic = edges.isotropic()
    stiffness = isotropic.sqrt_information()[:, POSE.axes(planar)]
    edges = replace(edges, root=stiffness[:, :, None] * np.eye(stiffness.shape[1]))
    moves = np.zeros((len(edges), 6))
    moves[:, POSE.axes(planar)] = offset_changes(table, edges, poses, planar) / stiffness
    return replace(isotropic, source_T_target=relative @ unpack(moves))
