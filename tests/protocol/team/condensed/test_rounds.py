"""Teams that are all in range, against GTSAM's optimum."""

from dataclasses import replace

import numpy as np
import pytest

from protocol.graph import pose
from protocol.solver.condensed import joint_test
from protocol.team.gossip.items import Edge, Offset
from protocol.team.inputs import Keyframe, Measurement
from tests.protocol.solver.outliers.falsify import with_measurements
from tests.protocol.team import worlds
from tests.protocol.team.condensed.teams import (
    PLAIN,
    ROBUST,
    TRIANGLE,
    disagreement,
    frames,
    replace_solver,
    start,
    verdicts,
)


def reweighted(graph, kappa=1.0, tau=1.0):
    table = graph.measurements
    return replace(
        graph, measurements=replace(table, kappa=table.kappa * kappa, tau=table.tau * tau)
    )


@pytest.mark.parametrize("planar", [True, False])
@pytest.mark.parametrize("settings", [PLAIN, ROBUST], ids=["plain", "robust"])
def test_a_team_agrees_on_the_optimum_in_a_few_rounds(planar, settings):
    graph = worlds.random_team(0, 3, 40, planar, TRIANGLE, shared=8)
    ending = start(graph, settings, together=True).ending
    assert set(frames(ending).values()) == {"r0"}
    assert worlds.gap(graph, ending.estimates) < 1e-4
    assert disagreement(ending.estimates) < 1e-6
    assert ending.estimates["r0"].keyframes[0].pose == (0, 0, 0, 0, 0, 0, 1)
    for status in ending.statuses.values():
        solve, totals = status.last_solve, status.totals
        assert (status.method, solve.method, solve.result) == (
            "condensed",
            "condensed",
            "converged",
        )
        assert solve.members == graph.robots and status.rendezvous is None
        assert solve.cost == pytest.approx(worlds.optimum(graph), rel=2e-3)
        assert 2 <= totals.summaries == totals.rounds <= 5 and not totals.reductions
        assert sum(totals.bytes_by_purpose.values()) == totals.bytes_sent
        assert totals.bytes_by_purpose.keys() >= {"summaries", "measurements", "link"}
        assert "epochs" not in totals.bytes_by_purpose
        versions = {each.robot: each.version for each in status.summaries}
        assert versions == {name: each.totals.summaries for name, each in ending.statuses.items()}


@pytest.mark.parametrize("case", ["tiny", "huge", "wide", "position only", "gaps"])
def test_odd_graphs_reach_the_optimum(case):
    graph = worlds.random_team(1, 3, 30, True, TRIANGLE, shared=8)
    table, rng = graph.measurements, np.random.default_rng(0)
    graph = {
        "tiny": reweighted(graph, 1e-12, 1e-12),
        "huge": reweighted(graph, 1e12, 1e12),
        "wide": reweighted(graph, *10 ** rng.uniform(-3, 3, (2, len(table)))),
        "position only": reweighted(graph, np.where(table.trusted, 1.0, 1e-13)),
        "gaps": replace(graph, measurements=table[np.arange(len(table)) % 13 > 0]),
    }[case]
    assert worlds.gap(graph, start(graph, together=True).ending.estimates) < 1e-3


def test_a_team_that_ends_short_of_the_optimum_says_so():
    """Turns are next to free, so the robots are chains of loose rods."""
    graph = worlds.random_team(1, 4, 60, True, [(0, 1), (1, 2), (2, 3), (0, 3), (0, 2)], 8)
    graph = reweighted(graph, kappa=1e-8)
    ending = start(graph, together=True).ending
    cost = graph.costs(worlds.team_poses(graph, ending.estimates)).sum()
    assert cost > 1.1 * worlds.optimum(graph)
    assert "stalled" in {each.last_solve.result for each in ending.statuses.values()}


def test_a_planar_robot_joins_a_team_that_is_not():
    graph = worlds.random_team(2, 3, 20, True)
    ends = np.array([[45], [55]])
    tilted = pose.between(*worlds.team_poses(graph, start(graph).ending.estimates)[ends])
    tilted = tilted @ pose.from_xyz_xyzw([0, 0, 0.3, 0.01, 0, 0, 1])
    simulator = start(graph, together=True)
    table = graph.measurements
    vector = tuple(pose.to_xyz_xyzw(tilted)[0].tolist())
    simulator.feed("r2", [Measurement(45, 55, vector, table.kappa[-1], table.tau[-1])])
    estimates = worlds.go_on(simulator, 2).estimates
    whole = replace(with_measurements(graph, *ends, tilted)[0], planar=False)
    assert not estimates["r0"].planar and worlds.gap(whole, estimates) < 1e-3


def test_only_what_has_changed_enough_is_published():
    graph = worlds.random_team(3, 2, 200, True, shared=60)
    graph = replace(
        graph,
        measurements=graph.measurements[
            graph.measurements.trusted | (np.arange(len(graph.measurements)) > 403)
        ],
    )
    simulator = start(graph, together=True)
    before, poses = simulator.tap.items("r1"), worlds.team_poses(graph, simulator.ending.estimates)

    step = Measurement(399, 400, (1.0, 0.0, 0.0), trusted=True)
    simulator.feed("r1", [Keyframe(400), step])
    worlds.go_on(simulator, 5)
    assert simulator.tap.items("r1") == before

    seen = pose.between(poses[199], poses[399] @ pose.from_xy_yaw(step.pose))
    simulator.feed(
        "r0", [Measurement(199, 400, tuple(pose.to_xy_yaw(seen).tolist()), target_robot="r1")]
    )
    worlds.go_on(simulator, 5)
    added = simulator.tap.items("r1")[len(before) :]
    assert [each.target for each in added if isinstance(each, Edge)] == [400]
    assert sum(isinstance(each, Edge) for each in before) > 40
    assert sum(isinstance(each, Offset) for each in added) < 10


def test_both_ends_reject_the_same_false_closures():
    graph = worlds.random_team(4, 3, 40, False, TRIANGLE, shared=12)
    rng = np.random.default_rng(0)
    ends = np.array([[3, 50, 90, 100, 45], [47, 95, 10, 60, 70]])
    whole, false = with_measurements(graph, *ends, worlds.random_motions(rng, 5, 8.0, 1.0, False))
    estimates = start(whole, ROBUST, together=True).ending.estimates
    held = [verdicts(each) for each in estimates.values()]
    assert all(
        one[key] == other[key] for one in held for other in held for key in one.keys() & other
    )
    rejected = {(key[0][1], key[1][1]) for each in held for key in each if each[key] == "rejected"}
    assert rejected == set(zip(*ends.tolist(), strict=True)) and false.sum() == 5
    assert worlds.gap(graph, estimates) < 1e-3


@pytest.mark.parametrize(("false", "counts"), [(0, True), (20, False)])
def test_a_trial_of_many_closures_at_once_counts_only_if_nearly_all_pass(
    monkeypatch, false, counts
):
    def watched(test, candidates):
        before = test.poses
        try_at_once(test, candidates)
        counted.append(test.poses is not before)

    counted, try_at_once = [], joint_test.JointTest._try_at_once
    monkeypatch.setattr(joint_test, "_CLUSTERS_AT_ONCE", 1)
    monkeypatch.setattr(joint_test.JointTest, "_try_at_once", watched)
    graph, rng = worlds.random_team(4, 3, 80, True, TRIANGLE, shared=15), np.random.default_rng(0)
    ends = rng.integers(80, size=false), rng.integers(80, 160, size=false)
    whole, _ = with_measurements(graph, *ends, worlds.random_motions(rng, false, 8.0, 1.0, True))
    ending = start(whole, ROBUST, together=True).ending
    assert counts in counted and ending.statuses["r0"].rejected == false
    assert worlds.gap(graph, ending.estimates) < 1e-3


@pytest.mark.parametrize("accept", [False, True])
def test_the_lower_name_decides_whether_a_lone_measurement_merges(accept):
    def settings(accept):
        return replace_solver(ROBUST, accept_unverified=accept)

    graph = worlds.random_team(5, 2, 10, True, shared=1)
    ending = start(graph, settings(not accept), True, {"r0": settings(accept)}).ending
    assert frames(ending)["r1"] == ("r0" if accept else "r1")
    for estimate in ending.estimates.values():
        assert estimate.measurements[-1].verdict == ("unverified" if accept else "waiting")
    waits = "more evidence before it merges frames with r0" in ending.statuses["r1"].waiting_for
    assert waits != accept
