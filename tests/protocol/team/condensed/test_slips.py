"""Loop closures against odometry: two robots, or one, drive round the same circle."""

import numpy as np
import pytest

from agent.results.accuracy import Accuracy, pose_errors
from protocol.graph import pose
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.team_graph import TeamGraph
from tests.protocol.solver.outliers.falsify import with_measurements
from tests.protocol.team import worlds
from tests.protocol.team.condensed.teams import ROBUST, start

LAP, SLIPS_AT = 60, 87


def two_laps(robots, planar, slip=(0.0, 0.0, 0.0), closures=range(0, LAP, 3)):
    rng, angles = np.random.default_rng(0), np.arange(2 * LAP) * 2 * np.pi / LAP
    truth = pose.from_xy_yaw(np.column_stack([8 * np.sin(angles), -8 * np.cos(angles), angles]))
    owner = np.arange(2 * LAP) // LAP * (robots - 1)
    steps = np.flatnonzero(np.diff(owner) == 0)
    source, target = np.append(steps, closures), np.append(steps + 1, np.add(closures, LAP))
    seen = pose.between(truth[source], truth[target])
    seen = seen @ worlds.random_motions(rng, len(seen), 0.01, 0.002, planar)
    seen[np.flatnonzero(steps == SLIPS_AT)] @= pose.from_xy_yaw(slip)
    ones, trusted = np.ones(len(seen)), np.arange(len(seen)) < len(steps)
    table = RelativePoses(source, target, seen, ones / (2 * 0.002**2), ones / 0.01**2, trusted)
    return TeamGraph(("r0", "r1")[:robots], np.arange(2 * LAP), owner, table, planar), truth


def played(graph, truth):
    ending = start(graph, ROBUST, together=True).ending
    errors = pose_errors(worlds.team_poses(graph, ending.estimates), truth)
    statuses = ending.statuses.values()
    slipped = [stretch for each in statuses for stretch in each.slipped]
    return Accuracy.of(errors).ate_metres, max(each.rejected for each in statuses), slipped


@pytest.mark.parametrize("planar", [True, False])
@pytest.mark.parametrize("slip", [(1.5, 0.3, 0.0), (0.0, 0.0, 0.35)], ids=["shift", "turn"])
def test_closures_that_agree_outvote_a_step(planar, slip):
    metres, rejected, [(first, last)] = played(*two_laps(1, planar, slip))
    # The closure next to the slip may be put on its wrong side, and is then lost.
    assert 84 <= first <= SLIPS_AT < last <= 93 and rejected <= 1 and metres < 0.2


def test_closures_between_two_robots_outvote_a_step():
    """Either robot's steps between the same two closures explain it, and nothing tells whose."""
    metres, rejected, slipped = played(*two_laps(2, True, (1.5, 0.3, 0.0)))
    assert rejected == 0 and (87, 90) in slipped and set(slipped) <= {(27, 30), (87, 90)}
    assert metres < 1.0


def test_three_closures_do_not():
    graph, truth = two_laps(1, True, (1.5, 0.3, 0.0), closures=range(0, 39, 3))
    assert played(graph, truth)[1:] == (3, [])


@pytest.mark.parametrize("claimed", [(25.0, 0.0, 0.0), (0.5, 0.0, 2.0)], ids=["far", "turned"])
def test_nor_do_many_that_no_slip_could_explain(claimed):
    graph, truth = two_laps(1, True, closures=range(0, 30, 2))
    source = np.arange(45, 55)
    fold = truth[50] @ pose.from_xy_yaw(claimed) @ pose.inverse(truth[50])
    seen = pose.between(truth[source], fold @ truth[source + LAP])
    metres, rejected, slipped = played(
        with_measurements(graph, source, source + LAP, seen)[0], truth
    )
    assert (rejected, slipped) == (10, []) and metres < 0.2


def test_nor_does_a_group_where_false_ones_of_its_size_abound():
    def with_group(graph, first, claimed):
        source = np.arange(first, first + 5)
        fold = truth[first] @ pose.from_xy_yaw(claimed) @ pose.inverse(truth[first])
        seen = pose.between(truth[source], fold @ truth[source + LAP])
        return with_measurements(graph, source, source + LAP, seen)[0]

    graph, truth = two_laps(1, True, closures=range(0, 30, 2))
    graph = with_group(graph, 31, (1.5, 0.3, 0.0))
    assert played(graph, truth)[2], "alone, it passes for a slip"
    for first, turn in (2, 2.0), (12, -2.5), (22, 3.0):
        graph = with_group(graph, first, (0.0, 0.0, turn))
    assert played(graph, truth)[1:] == (20, [])


def test_a_slip_is_still_known_after_a_restart():
    simulator = start(two_laps(1, True, (1.5, 0.3, 0.0))[0], ROBUST)
    simulator.crash("r0")
    simulator.boot("r0")
    assert simulator.statuses()["r0"].slipped == ((87, 90),)
    assert worlds.go_on(simulator, 5).statuses["r0"].slipped == ((87, 90),)
