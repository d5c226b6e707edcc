"""A front end restarts, and says so or does not."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from protocol.graph import pose
from protocol.solver.settings import SolverSettings
from protocol.team.inputs import Keyframe, Odometry
from protocol.team.settings import Settings
from tests.protocol.team import worlds
from tests.protocol.team.lone import Lone
from tests.protocol.team.month.front_ends import FrontEnd, gap, settle, simulate, worst_error

CARRIED = 5, -4, 2.5
RESTARTS = {
    "announced": {"carried_to": CARRIED, "new_session": True},
    "announced at stamp 0": {"carried_to": CARRIED, "stamp": 0.0, "new_session": True},
    "origin": {},
    "origin at stamp 0": {"stamp": 0.0},
    "origin at an odd stamp": {"stamp": 0.013},
    "jump": {"origin": (-30, 8, 1)},
}
BEFORE, AFTER = range(30), range(30, 60)


def restarted(how, planar=True, settings=None):
    front, lone = FrontEnd("a", 0, planar=planar), Lone(settings)
    inputs = front.drive(30, turn=0.1)
    front.restart(**how)
    inputs += front.drive(30, turn=0.1)
    assert not lone.feed(*inputs)
    return front, lone, inputs


def at_rest(lone, *inputs):
    assert not lone.feed(*inputs)
    for _ in range(4):
        lone.feed()
    assert lone.status().settled
    return lone.status()


@pytest.mark.parametrize("method", ["condensed", "accelerated"])
@pytest.mark.parametrize("how", RESTARTS)
def test_a_new_session_is_tied_to_nothing_until_closures_place_it(how, method):
    settings = Settings(SolverSettings(method))
    front, lone, inputs = restarted(RESTARTS[how], how != "jump", settings)
    for _ in range(2):
        status, now = at_rest(lone), lone.robot.pose()
        assert (now.frame, now.localised, now.session) == ("a@30", False, 1)
        assert not status.localised and status.sessions[1].cause == how.split()[0]
        assert (status.keyframes, status.measurements) == (60, 58)
        assert lone.estimate().unplaced == [(30, 59, "a@30")]
        lone.restart()
        lone.feed(*inputs)
    status = at_rest(lone, *front.closures(AFTER, front, BEFORE))
    assert status.localised and not status.rejected and lone.robot.pose().frame == "a"
    assert worst_error({"a": lone.estimate()}, front) < 0.3
    [change] = lone.robot.whereabouts.frame_changes(0)
    moved = pose.from_xyz_xyzw(change.new_T_old) @ front.odometry
    assert (change.old, change.new) == ("a@30", "a")
    assert np.allclose(pose.to_xyz_xyzw(moved)[:3], lone.robot.pose().frame_T_body[:3])


def test_one_closure_places_a_session_but_does_not_localise_the_robot():
    front, lone, _ = restarted(RESTARTS["announced"])
    status = at_rest(lone, front.closure(40, front, 10))
    assert not status.localised and "a second loop closure" in status.waiting_for[0]
    assert at_rest(lone, front.closure(50, front, 20)).localised


def test_closures_that_agree_take_a_session_from_a_false_one():
    front, lone, _ = restarted(RESTARTS["announced"])
    at_rest(lone, replace(front.closure(40, front, 10), pose=(3, 1, 2)))
    for closure in front.closures(AFTER, front, BEFORE, 6):
        status = at_rest(lone, closure)
    assert status.rejected == 1 and worst_error({"a": lone.estimate()}, front) < 0.3


@pytest.mark.parametrize("carried_to", [None, CARRIED, (20, 20, 0)])
def test_a_reset_holds_until_closures_outvote_it(carried_to):
    front, lone, _ = restarted({"carried_to": carried_to, "reset": True})
    assert at_rest(lone).localised
    for closure in front.closures(AFTER, front, BEFORE):
        status = at_rest(lone, closure)
    assert (status.rejected, status.retracted) == (0, carried_to is not None)
    assert status.localised and worst_error({"a": lone.estimate()}, front) < 0.3


def test_false_closures_do_not_outvote_a_reset():
    front, lone, _ = restarted({"reset": True})
    wrong = front.rng.uniform(-3, 3, (6, 3)).tolist()
    false = [replace(front.closure(35 + 4 * n, front, 5 * n), pose=w) for n, w in enumerate(wrong)]
    status = at_rest(lone, *false)
    assert (status.rejected, status.retracted, status.localised) == (6, 0, True)


@pytest.mark.parametrize("restarts", ["a", "b"])
@pytest.mark.parametrize("how", [{}, {"stamp": 0.0}, {"carried_to": CARRIED, "reset": True}])
def test_a_neighbours_closures_place_a_session(how, restarts):
    front, other = FrontEnd(restarts, 1), FrontEnd("ab"[restarts == "a"], 2, (3, 2, 1))
    simulator = simulate("ab")
    worlds.move(simulator, "a", "b", worlds.NEAR)
    simulator.feed(front.name, front.drive(30))
    simulator.feed(other.name, other.drive(30) + other.closures(BEFORE, front, BEFORE))
    before = settle(simulator).estimates[other.name].keyframes[0].pose
    front.restart(**how)
    simulator.feed(front.name, front.drive(30))
    assert settle(simulator).statuses[front.name].localised == ("reset" in how)
    simulator.feed(other.name, other.closures(BEFORE, front, AFTER))
    ending = settle(simulator)
    assert all(each.localised and not each.rejected for each in ending.statuses.values())
    assert worst_error(ending.estimates, front, other) < 0.3
    assert math.dist(before[:3], ending.estimates[other.name].keyframes[0].pose[:3]) < 0.1


def test_two_new_sessions_that_meet_only_each_other_are_in_no_robots_frame():
    a, b, simulator = FrontEnd("a", 1), FrontEnd("b", 2, (3, 2, 1)), simulate("ab")
    worlds.move(simulator, "a", "b", worlds.NEAR)
    for each in a, b:
        simulator.feed(each.name, each.drive(30))
        each.restart(each.rng.uniform(-5, 5, 3), new_session=True)
        simulator.feed(each.name, each.drive(30))
    simulator.feed("a", a.closures(BEFORE, b, BEFORE) + a.closures(AFTER, b, AFTER))
    ending = settle(simulator)
    assert not any(each.localised for each in ending.statuses.values())
    assert gap(ending.estimates) < 1e-3
    simulator.feed("b", b.closures(AFTER, b, BEFORE))
    ending = settle(simulator)
    assert all(each.localised for each in ending.statuses.values())
    assert worst_error(ending.estimates, a, b) < 0.3


def test_a_robot_whose_first_session_stays_apart_is_localised_in_its_neighbours_frame():
    a, b, simulator = FrontEnd("a", 1), FrontEnd("b", 2, (3, 2, 1)), simulate("ab")
    worlds.move(simulator, "a", "b", worlds.NEAR)
    simulator.feed("a", a.drive(30))
    a.restart(CARRIED, new_session=True)
    simulator.feed("b", b.drive(30))
    simulator.feed("a", a.drive(30) + a.closures(AFTER, b, BEFORE))
    ending = settle(simulator)
    assert all((each.frame, each.localised) == ("b", True) for each in ending.statuses.values())
    assert ending.estimates["a"].unplaced == [(0, 29, "a@0")]
    assert np.allclose(ending.estimates["b"].keyframes[0].pose[:3], 0)


def test_named_keyframes_begin_a_session_too():
    front, lone = FrontEnd("a", 0), Lone()

    def named(odometry, first):
        return [Keyframe(first + n, each.stamp, each.pose) for n, each in enumerate(odometry)]

    lone.feed(*named(front.drive(30), 0))
    front.restart()
    odometry = front.drive(30)
    lone.feed(odometry[0])
    assert not lone.robot.pose().localised
    [(_, cause)] = lone.feed(Keyframe(0, 15.0, (0, 0, 0)))
    assert "go on from id 30" in cause
    assert not at_rest(lone, *named(odometry, 30)).localised
    assert at_rest(lone, *front.closures(AFTER, front, BEFORE)).localised
    assert at_rest(lone, Keyframe(60, new_session=True)).sessions[2].frame == "a@60"


def test_a_step_back_of_the_clock_alone_is_used_but_not_trusted():
    lone = Lone()
    lone.feed(*(Odometry(100.0 + x, (x, 0, 0)) for x in range(9)))
    status = at_rest(lone, *(Odometry(x, (x, 0, 0)) for x in range(9, 12)))
    assert status.localised and status.sessions[1].cause == "clock"
    verdicts = [each.verdict for each in lone.estimate().measurements]
    assert verdicts == 8 * ["trusted"] + ["unverified"] + 2 * ["trusted"]


def test_a_restart_that_begins_exactly_as_before_keeps_all_its_keyframes():
    lone, first = Lone(), [Odometry(x, (x, 0, 0)) for x in range(20)]
    second = first[:10] + [Odometry(9 + y, (9, y, 0)) for y in range(1, 20)]
    assert at_rest(lone, *first, *second).keyframes == 20 + 29
    assert at_rest(lone, *first, *second, *second[-3:]).keyframes == 20 + 29
    assert [each.first_keyframe for each in lone.status().sessions] == [0, 20]


def line(steps, seconds):
    stamps, xs = (np.cumsum([0, *np.broadcast_to(each, len(steps))]) for each in (seconds, steps))
    return [Odometry(t, (x, 0, 0)) for t, x in zip(stamps.tolist(), xs.tolist(), strict=True)]


UNEVEN = np.random.default_rng(0).uniform(1, 30, 200)
SQUARE = [(0, 0, 0), (9, 0, 1.57), (9, 9, 3.14), (0, 9, -1.57)]
SPARSE = {
    "long steps": line([50] * 20, 1),
    "a fast start": line([200] * 20, 1),
    "uneven steps": line(UNEVEN, 1),
    "uneven stamps": line([1] * 9 + [*UNEVEN], [1] * 9 + [*UNEVEN]),
    "a new pace": line([0.6] * 20 + [12] * 20, 1),
    "a stop": line([8] * 5 + [0] * 200 + [8] * 5, 1),
    "laps through the origin": [Odometry(n, SQUARE[n % 4]) for n in range(20)],
}


@pytest.mark.parametrize("name", SPARSE)
def test_a_sparse_trajectory_stays_in_one_piece(name):
    lone = Lone()
    status = at_rest(lone, *SPARSE[name])
    assert status.localised and status.measurements == status.keyframes - 1
    assert {each.verdict for each in lone.estimate().measurements} == {"trusted"}
    lone.restart()
    assert lone.robot.pose().frame_T_body[:2] == pytest.approx(SPARSE[name][-1].pose[:2])
