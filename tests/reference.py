"""The optimum as GTSAM finds it, so that the solver is never judged by itself.

GTSAM is imported only when called: the benchmarks measure the memory of processes that load this.
"""

from dataclasses import replace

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

    values = gtsam.Values()
    for row, start in enumerate(_start(graph)):
        values.insert(row, _to_gtsam(start, graph.planar))
    settings = gtsam.LevenbergMarquardtParams()
    settings.setLinearSolverType("MULTIFRONTAL_QR")  # Cholesky loses the lightest weights.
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


def _start(graph):
    """GTSAM's chordal rotations, then the positions that fit them best. Its own last step turns
    the poses too, and that can wind a long drive the wrong way."""
    import gtsam

    # It refuses weights that are far apart. It is for 3D, but keeps a plane a plane.
    table, ones, rows = graph.by_row, np.ones(len(graph.measurements)), range(len(graph.ids))
    even = replace(graph, measurements=replace(graph.measurements, kappa=ones, tau=ones))
    found = gtsam.InitializePose3.initializeOrientations(geodesic_factors(even, planar=False))
    rotations = np.array([found.atRot3(row).matrix() for row in rows])
    shifts = (rotations[table.source] @ table.source_T_target[:, :3, 3:])[..., 0]
    factors, unit = gtsam.GaussianFactorGraph(), gtsam.noiseModel.Unit.Create(3)
    for source, target, shift in zip(table.source, table.target, shifts, strict=True):
        factors.add(source, -np.eye(3), target, np.eye(3), shift, unit)
    for row in _firsts(graph):
        factors.add(row, np.eye(3), np.zeros(3), unit)
    places = factors.optimize()
    return pose.from_parts(rotations, [places.at(row) for row in rows])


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
    import gtsam

    factors = gtsam.NonlinearFactorGraph()
    prior = gtsam.PriorFactorPose2 if planar else gtsam.PriorFactorPose3
    for row in _firsts(graph):
        factors.add(prior(row, _to_gtsam(np.eye(4), planar), _noise([1.0] * (3 if planar else 6))))
    return factors


def _firsts(graph):
    """The first keyframe of each part that no measurement joins to another."""
    table, count = graph.by_row, len(graph.ids)
    joined = coo_matrix((np.ones(len(table)), (table.source, table.target)), (count, count))
    return np.unique(connected_components(joined, directed=False)[1], return_index=True)[1]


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
