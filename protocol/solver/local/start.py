"""Chordal initialisation: poses from relative poses alone, by the paper's two stages."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Mask
from protocol.graph.factor_graph import FactorGraph
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.variables import POSE
from protocol.solver.local.gauss_newton import find_anchors
from protocol.solver.local.linear import Cholesky, System, pose_system, rotation_system
from protocol.solver.local.motion import project, relax

PoseStage = Callable[[RelativePoses, Floats, bool], System]
_UNPLACED = partial(pose_system, placed=False)


def chordal_start(
    graph: FactorGraph, pose_stage: PoseStage = _UNPLACED, held: Mask | None = None
) -> FactorGraph:
    """With new poses. Of those that relative poses join, the `held` stay, or else the first. Other
    variables stay too."""
    batches = [each for each in graph.factors if isinstance(each, RelativePoses)]
    measurements, poses, planar = RelativePoses.join(batches), graph.values[POSE], graph.planar
    pose_graph = FactorGraph({POSE: graph.ids[POSE]}, {POSE: poses}, (measurements,), planar)
    anchors, _ = find_anchors(pose_graph, held)
    rotations = rotation_system(measurements, len(poses), planar)
    start = project(_solved(rotations, relax(poses, planar), ~anchors))
    positions = poses[:, :3, 3:]
    steps = np.concatenate([positions, np.zeros_like(positions)], axis=1)[:, POSE.axes(planar)]
    steps = _solved(pose_stage(measurements, start, planar), steps, ~anchors)
    return replace(graph, values={**graph.values, POSE: pose.retract(start, steps, screw=False)})


def _solved(system: System, values: Floats, free: Mask) -> Floats:
    values, cholesky = np.where(free[:, None, None], 0.0, values), Cholesky(system, free)
    # The second pass is iterative refinement: it removes what the damping and rounding left.
    for _ in range(2):
        values += cholesky.solve(system.residual(values))
    return values
