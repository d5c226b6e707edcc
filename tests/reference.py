"""The optimum as GTSAM finds it, so that the solver is never judged by itself.

GTSAM is imported only when called: the benchmarks measure the memory of processes that load this.
"""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from protocol.graph import pose

# No solution may be this share of the cost below the reference.
PRECISION = 1e-6
# A cost under this is rounding: the measurements are met exactly.
EXACT = 1e-15


def optimum(graph) -> float:
    """Our cost at GTSAM's solution."""
    return float(graph.costs(optimal_poses(graph)).sum())


def gap(graph, poses, least=None):
    """The share by which the cost is above the optimum, which is `least` if that is known."""
    cost, least = graph.costs(poses).sum(), optimum(graph) if least is None else least
    assert cost >= (1 - PRECISION) * least - EXACT, (
        f"the reference is wrong: a cost of {cost} is below its {least}"
    )
    return max(cost, EXACT) / max(least, EXACT) - 1


def optimal_poses(graph):
    """GTSAM's chordal start, then its Levenberg-Marquardt on our very cost."""
    import gtsam

    # GTSAM's chordal start is for 3D alone, but it keeps a planar graph in its plane.
    start = gtsam.InitializePose3.initialize(geodesic_factors(graph, planar=False))
    values = gtsam.Values()
    for row in range(len(graph.ids)):
        values.insert(row, _to_gtsam(start.atPose3(row).matrix(), graph.planar))
    settings = gtsam.LevenbergMarquardtParams()
    settings.setRelativeErrorTol(1e-12)
    settings.setAbsoluteErrorTol(0.0)
    settings.setMaxIterations(1000)
    settings.setlambdaUpperBound(1e20)
    optimiser = gtsam.LevenbergMarquardtOptimizer(_chordal_factors(graph), values, settings)
    return poses_of(optimiser.optimize(), graph)


def geodesic_factors(graph, planar):
    """GTSAM's usual factors. Their sum agrees with our cost only while the errors are small."""
    import gtsam

    factors = _anchors(graph, planar)
    between = gtsam.BetweenFactorPose2 if planar else gtsam.BetweenFactorPose3
    for source, target, seen, kappa, tau in _measurements(graph, planar):
        weights = [tau, tau, 2 * kappa] if planar else [2 * kappa] * 3 + [tau] * 3
        factors.add(between(source, target, seen, _noise(weights)))
    return factors


def poses_of(values, graph):
    import gtsam

    if graph.planar:
        return pose.from_xy_yaw(gtsam.utilities.extractPose2(values))
    return np.array([values.atPose3(row).matrix() for row in range(len(graph.ids))])


def _chordal_factors(graph):
    """The error is the matrix Tij - Ti^-1 Tj, column by column; the last column is the shift.

    Tj - Ti Tij has the same norm, but it turns with the map, and that costs hundreds of steps.
    """
    import gtsam

    factors, size = _anchors(graph, graph.planar), 3 if graph.planar else 4
    between = gtsam.FrobeniusBetweenFactorNLPose3
    if graph.planar:
        between = gtsam.FrobeniusBetweenFactorNLPose2
    for source, target, seen, kappa, tau in _measurements(graph, graph.planar):
        weights = [kappa] * size * (size - 1) + [tau] * size
        factors.add(between(source, target, seen, _noise(weights)))
    return factors


def _anchors(graph, planar):
    """A prior on the first keyframe of each part that no measurement joins to another."""
    import gtsam

    table, count = graph.by_row, len(graph.ids)
    joined = coo_matrix((np.ones(len(table)), (table.source, table.target)), (count, count))
    _, firsts = np.unique(connected_components(joined, directed=False)[1], return_index=True)
    factors = gtsam.NonlinearFactorGraph()
    prior = gtsam.PriorFactorPose2 if planar else gtsam.PriorFactorPose3
    for row in firsts:
        factors.add(prior(row, _to_gtsam(np.eye(4), planar), _noise([1.0] * (3 if planar else 6))))
    return factors


def _measurements(graph, planar):
    table = graph.by_row
    seen = [_to_gtsam(each, planar) for each in table.source_T_target]
    return zip(table.source, table.target, seen, table.kappa, table.tau, strict=True)


def _noise(weights):
    import gtsam

    return gtsam.noiseModel.Diagonal.Precisions(np.array(weights))


def _to_gtsam(matrix, planar):
    import gtsam

    return gtsam.Pose2(*pose.to_xy_yaw(matrix)) if planar else gtsam.Pose3(matrix)
