"""Centralised GTSAM: its own start, then Levenberg-Marquardt, with the weights of our cost."""

import time

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.team_graph import TeamGraph


def solve_with_gtsam(graph: TeamGraph) -> tuple[Floats, float]:
    """The poses, and the CPU seconds that the start and the optimiser took."""
    import gtsam

    factors, table, noise = gtsam.NonlinearFactorGraph(), graph.by_row, gtsam.noiseModel
    for source, target, seen, kappa, tau in zip(
        table.source, table.target, table.source_T_target, table.kappa, table.tau, strict=True
    ):
        if graph.planar:
            model = noise.Diagonal.Precisions(np.array([tau, tau, 2 * kappa]))
            planar = gtsam.Pose2(*pose.to_xy_yaw(seen))
            factors.add(gtsam.BetweenFactorPose2(source, target, planar, model))
        else:
            model = noise.Diagonal.Precisions(np.repeat([2 * kappa, tau], 3))
            factors.add(gtsam.BetweenFactorPose3(source, target, gtsam.Pose3(seen), model))
    if graph.planar:
        factors.add(gtsam.PriorFactorPose2(0, gtsam.Pose2(), noise.Diagonal.Sigmas(np.ones(3))))
    else:
        factors.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(), noise.Diagonal.Sigmas(np.ones(6))))
    started = time.process_time()
    if graph.planar:
        start = gtsam.lago.initialize(factors, False)
    else:
        start = gtsam.InitializePose3.initialize(factors)
    values = gtsam.LevenbergMarquardtOptimizer(factors, start).optimize()
    seconds, rows = time.process_time() - started, range(len(graph.ids))
    if graph.planar:
        return pose.from_xy_yaw(gtsam.utilities.extractPose2(values)), seconds
    return np.array([values.atPose3(row).matrix() for row in rows]), seconds
