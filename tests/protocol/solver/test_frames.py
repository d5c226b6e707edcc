"""Frames, anchors and odd shapes of rendezvous."""

from dataclasses import replace

import numpy as np
import pytest

from protocol.graph import pose
from protocol.solver.local.centralised import gauss_newton
from protocol.solver.settings import SolverSettings
from protocol.solver.sweeps.distributed import solve
from tests.protocol.solver.graphs import (
    assert_copies_agree,
    assert_valid,
    chain,
    laps,
    scattered,
)
from tests.protocol.solver.lockstep import cut, run
from tests.reference import gap, optimal_poses

ACCELERATED = SolverSettings("accelerated")
both_methods = pytest.mark.parametrize("settings", [ACCELERATED, SolverSettings("dgs", eta=1e-3)])
ELSEWHERE = pose.from_xy_yaw([30, -8, 2.5])


def frames(ran):
    return [outcome.solution.frame for outcome in ran.outcomes.values()]


@both_methods
def test_each_group_ends_in_its_lowest_frame(settings):
    loops = [(0, 2), (2, 3), (3, 1), (4, 6), (6, 7), (7, 5)]
    graph = scattered([0, 0, 1, 1, 2, 2, 3, 3, 4, 4], [(0, 1), (4, 5), (8, 9), *loops])
    ran = run(solve, cut(graph), settings)
    assert frames(ran) == ["r0", "r0", "r2", "r2", "r4"]
    assert np.allclose(ran.poses(graph)[[0, 4, 8]], np.eye(4))
    assert np.allclose(gauss_newton(graph)[[0, 4, 8]], np.eye(4))
    assert gap(graph, ran.poses(graph)) < 0.05


@both_methods
def test_the_frames_own_robot_anchors_it_or_else_its_lowest_member(settings):
    graph = laps()
    poses = ELSEWHERE @ gauss_newton(graph)
    for frame, anchor in [("r2", 80), ("absent", 40)]:
        blocks = cut(graph, poses, {"r0": "z", "r1": frame, "r2": frame})
        ran = run(solve, blocks, settings, solved=True)
        assert frames(ran) == [frame] * 3
        assert np.allclose(ran.poses(graph)[anchor], poses[anchor], atol=1e-12)


@pytest.mark.parametrize("fresh", [False, True])
def test_absent_neighbours_stay_and_constrain(fresh):
    graph = laps()
    optimum = optimal_poses(graph)
    poses = optimum.copy()
    poses[graph.owner < 2] = pose.from_xy_yaw([1, 1, 2.0 if fresh else 0.1]) @ poses[:80]
    news = np.full(len(graph.measurements), fresh)
    blocks = cut(graph, poses, {"r0": "r0", "r1": "r0"}, ["r0", "r1"], news)
    ran = run(solve, blocks, ACCELERATED, solved=True)
    absent = blocks["r1"].absent["r2"].theirs
    assert np.allclose(ran.outcomes["r1"].solution.poses[absent], blocks["r1"].poses[absent])
    assert np.allclose(ran.poses(graph)[:80], optimum[:80], atol=0.01)


def test_absent_rows_move_with_a_robot_that_changes_frame():
    graph = laps()
    optimum = optimal_poses(graph)
    poses = np.concatenate([optimum[:40], ELSEWHERE @ optimum[40:]])
    blocks = cut(graph, poses, present=["r0", "r1"])
    ran = run(solve, blocks, ACCELERATED, solved=True)
    absent = blocks["r1"].absent["r2"].theirs
    moved = ran.outcomes["r1"].solution.poses[absent]
    assert frames(ran) == ["r0", "r0"]
    assert np.allclose(moved, optimum[blocks["r1"].ids[absent]], atol=1e-3)


@both_methods
def test_pieces_joined_only_through_a_neighbour_or_not_at_all(settings):
    pairs = [(0, 1), (2, 3), (4, 5), (7, 8), (1, 7), (8, 2), (3, 9), (9, 10), (10, 2)]
    graph = scattered([0] * 7 + [1] * 4, pairs, noise=0)
    ran = run(solve, cut(graph), settings)
    assert ran.result == "converged"
    assert graph.costs(ran.poses(graph)).sum() < 1e-15
    assert np.allclose(ran.poses(graph)[[0, 4, 6]], ran.blocks["r0"].poses[[0, 4, 6]])


@both_methods
@pytest.mark.parametrize("planar", [False, True])
def test_robots_with_one_keyframe_or_none(settings, planar):
    graph = scattered([1, 2, 3, 3, 4], [*chain(0, 3), (3, 0)], planar)
    ran = run(solve, cut(graph), settings)
    assert ran.result == "converged"
    assert frames(ran) == ["r0", "r1", "r1", "r1", "r4"]
    assert gap(graph, ran.poses(graph)) < 0.05


@pytest.mark.parametrize("seed", range(25))
def test_any_graph_with_any_owners(seed):
    random = np.random.default_rng(seed)
    pairs = [random.choice(14, 2, replace=False) for _ in range(random.integers(1, 24))]
    graph = scattered(random.integers(0, 4, 14), pairs, planar=seed % 2 == 0)
    graph = replace(graph, robots=tuple(random.permutation(graph.robots).tolist()))
    ran = run(solve, cut(graph), ACCELERATED)
    assert ran.result == "converged"
    assert_valid(ran.poses(graph))
    assert_copies_agree(graph, ran)
    assert gap(graph, ran.poses(graph)) <= 1e-3
