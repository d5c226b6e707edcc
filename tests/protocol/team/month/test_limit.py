"""`map.max_keyframes`: old keyframes leave the graph, and their ids stay valid."""

import numpy as np
import pytest

from protocol.graph import pose
from protocol.graph.errors import BadInput
from protocol.solver.settings import SolverSettings
from protocol.team.inputs import Keyframe, Measurement, Odometry, Sighting, Waypoint
from protocol.team.settings import MapSettings, Settings
from tests.protocol.team import worlds
from tests.protocol.team.condensed.teams import meet
from tests.protocol.team.lone import Lone
from tests.protocol.team.month.front_ends import FrontEnd, errors, settle, simulate, vector
from tests.protocol.team.month.patrol import LAP, Patrol, all_keyframes
from tests.protocol.team.month.test_sessions import at_rest
from tests.protocol.team.privacy.wire_audit import AuditedSimulator

LIMIT = 300
LIMITED = Settings(link=worlds.LINK, map=MapSettings(LIMIT))


def poses_of(robot):
    return np.array([each.pose for each in all_keyframes(robot)])


@pytest.mark.parametrize(
    ("method", "planar"), [("condensed", True), ("condensed", False), ("accelerated", True)]
)
def test_a_lone_patrol_stays_within_the_limit_and_near_the_whole_optimum(method, planar):
    patrol, solver = (
        Patrol("a", own=5, recall="first", planar=planar, false=0.05),
        SolverSettings(method),
    )
    limited, whole, fed, sizes = (
        Lone(Settings(solver, map=LIMITED.map)),
        Lone(Settings(solver)),
        [],
        [],
    )
    for _ in range(10):
        fed += (inputs := patrol.drive(LAP)["a"])
        status = at_rest(limited, *inputs)
        sizes.append(sum(map(len, limited.journal)))
        assert status.keyframes <= LIMIT and not status.warnings
    assert status.keyframes + status.marginalised == 10 * LAP and max(sizes[5:]) < 2 * max(
        sizes[:5]
    )
    at_rest(whole, *fed)
    assert patrol.error({"a": limited.robot}) < 1.3 * patrol.error({"a": whole.robot})
    before = poses_of(limited.robot)
    limited.restart()
    assert np.allclose(poses_of(limited.robot), before) and limited.estimate().planar == planar
    again = at_rest(
        limited, *(each for each in fed if isinstance(each, Measurement)), *inputs[-50:]
    )
    assert (again.keyframes, again.measurements) == (status.keyframes, status.measurements)


def test_a_closure_to_a_marginalised_keyframe_corrects_the_whole_loop():
    front, lone, whole = FrontEnd("a", 3), Lone(LIMITED), Lone()
    odometry = front.drive(900, turn=2 * np.pi / 900)
    named = [Keyframe(2 * id, each.stamp, each.pose) for id, each in enumerate(odometry)]
    at_rest(lone, *named, Waypoint("dock", 14))
    held = {each.id for each in lone.estimate().keyframes}
    old = [id for id in range(5, 40) if 2 * id not in held][:4]
    closures = [front.closure(899 - n, front, id) for n, id in enumerate(old)]
    closures = [Measurement(2 * each.source, 2 * each.target, each.pose) for each in closures]
    drifted = poses_of(lone.robot)[:, :3]
    assert not at_rest(lone, *closures, *named).rejected and not lone.status().waiting_inputs
    at_rest(whole, *named, *closures)
    best, found = poses_of(whole.robot)[:, :3], poses_of(lone.robot)[:, :3]
    assert errors(found, best).max() < 0.1 * errors(drifted, best).max()
    assert np.allclose(lone.robot.whereabouts.waypoints()[0].pose[:3], found[7])
    [(_, cause)] = lone.feed(Keyframe(102, stamp=-1.0))
    assert "already known" in cause


@pytest.mark.no_cover  # A long simulation, which tracing slows by more than half.
@pytest.mark.parametrize("by_mule", [False, True])
def test_a_teams_measurements_expire_at_both_ends(by_mule):
    patrol = Patrol("ab", own=6, shared=6, recall="first")
    simulator, counts = simulate("abm", LIMITED, AuditedSimulator), []
    for _ in range(7):
        for name, inputs in patrol.drive(LAP).items():
            simulator.feed(name, inputs)
        ending = meet(simulator, *(2 * [("a", "m"), ("b", "m")] if by_mule else [("a", "b")]))
        counts.append(ending.statuses["a"].neighbours[0].measurements)
    ending = meet(simulator, *2 * [("a", "m"), ("b", "m")])
    held = [
        sorted(
            m
            for e in ending.estimates[name].measurements
            if (m := (e.source, e.target))[0][0] != m[1][0]
        )
        for name in "ab"
    ]
    assert held[0] == held[1] and max(counts) < 150
    for name in "ab":
        status = settle(simulator).statuses[name]
        assert status.keyframes <= LIMIT and status.localised and not status.rejected
    assert patrol.error({name: simulator.hosts[name].robot for name in "ab"}) < 0.1


def test_a_limit_that_a_neighbour_defeats_is_reported():
    simulator, a, b = simulate("ab", LIMITED), FrontEnd("a", 0), FrontEnd("b", 1)
    simulator.crash("b")
    simulator.mission.settings["b"] = Settings(link=worlds.LINK)
    simulator.boot("b")
    simulator.feed("a", a.drive(400))
    simulator.feed("b", b.drive(400) + [b.closure(id, a, id) for id in range(400)])
    [warning] = meet(simulator, ("a", "b")).statuses["a"].warnings
    assert "400 keyframes are needed" in warning


def test_objects_outlast_the_keyframes_that_saw_them():
    patrol, lone = Patrol("a", own=5, recall="first"), Lone(LIMITED)
    truth = patrol.fronts["a"].truth
    for lap in range(8):
        inputs = patrol.drive(LAP)["a"]
        for place, label in (10, "chair"), (60, "bin"):
            there = truth[place] @ pose.from_xy_yaw((2, 0, 0))
            ids = range(lap * LAP + place - 2, lap * LAP + place + 2)
            inputs += [Sighting(label, vector(pose.between(truth[id], there)), id) for id in ids]
        status = at_rest(lone, *inputs)
    assert status.keyframes <= LIMIT and status.objects == 2
    before = lone.estimate()
    lone.restart()
    assert lone.estimate().objects == before.objects
    assert len(lone.estimate().measurements) == len(before.measurements)


def test_a_marginalised_session_cannot_be_retracted_and_a_new_one_is_still_noticed():
    front, lone = FrontEnd("a", 0), Lone(LIMITED)
    at_rest(lone, *front.drive(400))
    front.restart((9, 9, 0), stamp=0.0)
    status = at_rest(lone, *front.drive(400))
    assert not status.localised and [each.first_keyframe for each in status.sessions] == [0, 400]
    with pytest.raises(BadInput, match="is marginalised"):
        lone.robot.operations.retract_session(0)
    assert at_rest(lone, *front.closures(range(400, 500), front, range(100), 6)).localised
    assert not lone.feed(Odometry(front.stamp, vector(front.odometry)))
