"""A front end restarts, and says so or does not."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from protocol.graph import pose
from protocol.graph.errors import BadInput
from protocol.solver.settings import SolverSettings
from protocol.team.inputs import Keyframe, Odometry, Waypoint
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

    lone.feed(*named([each.pose for each in front.drive(30)]))
    front.restart(stamp=30.0)
    odometry = front.drive(30)
    lone.feed(odometry[0])
    assert not lone.robot.pose().localised
    [(_, cause)] = lone.feed(Keyframe(0, 15.0, (0, 0, 0)))
    assert "go on from id 30" in cause
    assert not at_rest(lone, *named([each.pose for each in odometry], 30, 30.0)).localised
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


def named(poses, first=0, stamp=0.0):
    return [Keyframe(first + n, stamp + n, each) for n, each in enumerate(poses)]


DRIVEN = [(0.7 * n, 0, 0) for n in range(30)]
BROKEN = {
    "after standing": named([*DRIVEN, *[DRIVEN[-1]] * 60, (0, 0, 0)]),
    "in short steps": named([*((0.08 * n, 0, 0) for n in range(200)), (0, 0, 0)]),
    "at the start": named([*DRIVEN[:3], (0, 0, 0)]),
    "after a glitch": [*line([0.7] * 30, 0.5), Odometry(16, (21, 15, 0)), Odometry(17, (0, 0, 0))],
    "diverging": line([0.7] * 30 + [5, 10, 25], [0.5] * 30 + [0.05] * 3),
    "with no pose": [*named(DRIVEN), Keyframe(30, new_session=True), *named([(25, 0, 0)], 31, 31)],
}


@pytest.mark.parametrize("name", BROKEN)
def test_no_long_step_is_trusted(name):
    lone = Lone()
    assert not at_rest(lone, *BROKEN[name]).localised
    assert max(math.hypot(*each.pose[:3]) for each in lone.estimate().measurements) < 1


def test_an_announced_session_begins_at_once_though_it_stands_where_the_last_began():
    lone = Lone()
    at_rest(lone, *line([0] * 50 + [0.7] * 20, 0.1))
    inputs = [Odometry(0, (0, 0, 0), new_session=True), Odometry(0.11, (0, 0, 0))]
    for _ in range(2):
        assert len(at_rest(lone, *inputs).sessions) == 2 and not lone.robot.pose().localised
        lone.restart()


def test_unbroken_odometry_ties_named_keyframes_however_far_apart():
    lone, way_home = Lone(), [Odometry(30 + n, (20 - n / 2, 0, 0)) for n in range(41)]
    status = at_rest(lone, *named(DRIVEN), *way_home, Keyframe(30, 70, (0, 0, 0)))
    assert status.localised and len(status.sessions) == 1


@pytest.mark.parametrize("stamp", [0.0, 35.0])
def test_a_restart_between_named_keyframes_shows_in_the_pose(stamp):
    lone = Lone()
    at_rest(lone, *named(DRIVEN), Odometry(29.5, (20.6, 0, 0)))
    at_rest(lone, *(Odometry(stamp + n, (0, 2 * n, 0)) for n in range(4)))
    now = lone.robot.pose()
    assert not now.localised and now.frame_T_body[:2] == (0, 6)
    with pytest.raises(BadInput, match="begun anew"):
        lone.robot.operations.anchor((0, 0, 0))


@pytest.mark.parametrize("seed", [1])
def test_a_carried_reset_is_outvoted_by_closures_that_come_late(seed):
    front, lone = FrontEnd("a", seed), Lone()
    at_rest(lone, *front.drive(30))
    front.restart(CARRIED, reset=True)
    at_rest(lone, *front.drive(300))
    status = at_rest(lone, *front.closures(range(315, 330), front, BEFORE))
    assert (status.rejected, status.retracted, status.slipped) == (0, 1, ())


def test_a_retracted_session_ends_and_its_frame_comes_back_with_it():
    front, lone, _ = restarted(RESTARTS["announced"])
    at_rest(lone, Waypoint("dock", 0))
    for undo in False, True:
        lone.robot.operations.retract_session(0, undo)
        assert at_rest(lone).localised != undo
    at_rest(lone, *front.closures(AFTER, front, BEFORE))
    assert np.allclose(lone.robot.whereabouts.waypoints()[0].pose[:3], 0)
    lone.robot.operations.retract_session(1)
    status = at_rest(lone, *front.drive(30))
    assert not status.localised and status.sessions[2].cause == "retraction"
    lone.robot.operations.retract_session(1, undo=True)
    assert at_rest(lone).localised and worst_error({"a": lone.estimate()}, front) < 0.6
