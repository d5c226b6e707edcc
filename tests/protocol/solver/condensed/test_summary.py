"""A summary's edges, against finite differences and GTSAM's marginals."""

from dataclasses import replace

import numpy as np
import pytest

from protocol.graph import pose
from protocol.graph.factors.relative_pose import costs
from protocol.graph.variables import POSE
from protocol.solver.condensed import coarsen, eliminate
from protocol.solver.condensed.edges import Edges, edge_system
from protocol.solver.condensed.eliminate import Eliminator
from protocol.solver.condensed.pull import offset_changes
from protocol.solver.local.centralised import gauss_newton
from tests import reference
from tests.protocol.solver.outliers.falsify import with_measurements
from tests.protocol.team import worlds

both = pytest.mark.parametrize("planar", [True, False])


def lone_robot(keyframes, closures, planar):
    """Its measurements are exact at the poses, so every Hessian of its cost is the same."""
    graph = worlds.random_team(3, 1, keyframes, planar)
    graph = replace(graph, measurements=graph.measurements[graph.measurements.trusted])
    poses, ends = gauss_newton(graph), np.array(closures, int).reshape(-1, 2).T
    return with_measurements(graph, *ends, pose.between(*poses[ends]))[0], poses


def summarised(graph, poses, separators, eliminator=None):
    mask, keys = np.isin(graph.ids, separators), np.arange(len(graph.measurements)) ** 3
    springs = (eliminator or Eliminator()).summarise(
        graph.by_row, keys, graph.ids, poses, mask, graph.planar, set()
    )
    root = np.linalg.cholesky(springs.information).mT
    relative = pose.between(poses[springs.source], poses[springs.target])
    return Edges(springs.source, springs.target, relative, root, np.zeros(root.shape[:2]))


def stiffness_ratios(graph, poses, separators):
    """The summary's information over GTSAM's marginal, in each of their directions."""
    import gtsam

    values = gtsam.Values()
    for row, each in enumerate(poses):
        values.insert(
            row, gtsam.Pose2(*pose.to_xy_yaw(each)) if graph.planar else gtsam.Pose3(each)
        )
    factors = reference.geodesic_factors(graph, graph.planar)
    held = gtsam.noiseModel.Isotropic.Sigma(3 if graph.planar else 6, 1e-7)
    if graph.planar:
        factors.addPriorPose2(0, values.atPose2(0), held)
    else:
        factors.addPriorPose3(0, values.atPose3(0), held)
    marginals = gtsam.Marginals(factors, values)
    keys = gtsam.KeyVector(list(separators[1:]))
    covariance = marginals.jointMarginalCovariance(keys).fullMatrix()
    system = edge_system(summarised(graph, poses, separators), poses, graph.planar)
    # GTSAM's steps are in each pose's own axes, and in 3D have the turn first.
    axes, order = POSE.axes(graph.planar), [0, 1, 5] if graph.planar else [3, 4, 5, 0, 1, 2]
    jacobian = system.jacobian.toarray().reshape(-1, len(poses), len(axes))
    jacobian = np.hstack(
        [
            jacobian[:, row] @ np.kron(np.eye(2), poses[row, :3, :3])[np.ix_(axes, order)]
            for row in separators[1:]
        ]
    )
    whitened = jacobian @ np.linalg.cholesky(covariance)
    return np.linalg.eigvalsh(whitened.T @ whitened)


@both
def test_an_edges_jacobians_are_those_of_its_residual(planar):
    rng, axes = np.random.default_rng(0), POSE.axes(planar)
    source, mean, error = (worlds.random_motions(rng, 20, 3.0, 0.6, planar) for _ in range(3))
    root, offset = rng.normal(size=(20, len(axes), len(axes))), rng.normal(size=(20, len(axes)))
    edges, ends = (
        Edges(*np.zeros((2, 20), int), mean, root, offset),
        [source, source @ mean @ error],
    )
    residuals, jacobians = edges.linearise(*ends)
    assert edges.costs(*ends) == pytest.approx(np.square(residuals).sum(axis=1))
    for end in 0, 1:
        for axis in axes:
            moved = list(ends)
            moved[end] = pose.retract(ends[end], np.tile(1e-7 * np.eye(6)[axis], (20, 1)))
            slope = (edges.linearise(*moved)[0] - residuals) / 1e-7
            assert slope == pytest.approx(jacobians[end][..., axis], rel=1e-4, abs=1e-4)


@both
@pytest.mark.parametrize("most_inside", [4, 512])
def test_the_summary_of_a_chain_is_its_marginal(planar, most_inside, monkeypatch):
    monkeypatch.setattr(eliminate, "_MOST_INSIDE", most_inside)
    ratios = stiffness_ratios(*lone_robot(70, [], planar), [0, 1, 3, 20, 60])
    assert ratios == pytest.approx(1.0, abs=1e-4)


@both
@pytest.mark.parametrize("most_boundary", [6, 48])
def test_the_summary_of_a_mesh_is_sparse_and_about_as_stiff(planar, most_boundary, monkeypatch):
    monkeypatch.setattr(eliminate, "_MOST_BOUNDARY", most_boundary)
    graph, poses = lone_robot(100, [(row, row + 10) for row in range(90)], planar)
    separators = list(range(0, 100, 7))
    assert len(summarised(graph, poses, separators)) < 4 * len(separators)
    ratios = stiffness_ratios(graph, poses, separators)
    assert ratios.min() > 0.2 and ratios.max() < 5 and 0.7 < ratios.mean() < 1.4


def test_a_private_pose_that_every_separator_sees_leaves_a_tree():
    graph, poses = lone_robot(151, [(0, row) for row in range(2, 151)], planar=True)
    graph = replace(graph, measurements=graph.measurements[graph.measurements.source == 0])
    edges = summarised(graph, poses, range(1, 151))
    assert len(edges) == 149 and len(np.union1d(edges.source, edges.target)) == 150


def test_a_summary_grows_at_its_end():
    closures = [(row, row + 5) for row in range(0, 90, 20)]
    graph, poses = lone_robot(100, closures, planar=True)
    eliminator = Eliminator()
    before = summarised(graph, poses, range(2, 70, 8), eliminator)
    bent = pose.retract(poses, np.random.default_rng(0).normal(0, 0.01, (100, 3)))
    after = summarised(graph, bent, range(2, 100, 8), eliminator)
    old = after[after.target < 58]
    assert len(old) > 5 and np.array_equal(old.root, before[before.target < 58].root)


@both
def test_with_its_offsets_moved_a_summary_pulls_as_the_graph_does(planar):
    graph, poses = lone_robot(40, [(row, row + 10) for row in range(0, 30, 4)], planar)
    rows, axes, table = np.arange(40), POSE.axes(planar), graph.by_row
    edges = summarised(graph, poses, rows)
    edges = replace(edges, root=0.6 * edges.root)[np.arange(len(edges)) != 1]
    poses = pose.retract(poses, np.random.default_rng(0).normal(0, 0.02, (40, len(axes))))
    moved = replace(edges, offset=offset_changes(table, edges, poses, planar))

    def slopes(cost):
        steps = np.random.default_rng(1).normal(0, 1e-6, (5, 40, len(axes)))
        return [cost(pose.retract(poses, s)) - cost(pose.retract(poses, -s)) for s in steps]

    true = slopes(lambda at: costs(table, at).sum())
    assert slopes(
        lambda at: moved.costs(at[edges.source], at[edges.target]).sum()
    ) == pytest.approx(true, rel=1e-5)
    assert slopes(
        lambda at: edges.costs(at[edges.source], at[edges.target]).sum()
    ) != pytest.approx(true, rel=0.1)


@pytest.mark.parametrize("size", [3, 6])
def test_rounding_keeps_a_covariance_however_strong_its_correlations(size):
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(200, size, size)) * 10 ** rng.uniform(-4, 0, (200, 1, size))
    covariance = factor @ factor.mT + 1e-9 * np.eye(size)
    root = coarsen.root_of(coarsen.to_integers(covariance, np.zeros(200)), size)
    ratios = np.linalg.eigvalsh(root @ covariance @ root.mT)
    assert 0.6 < ratios.min() < 0.95 and 1.05 < ratios.max() < 1.6
