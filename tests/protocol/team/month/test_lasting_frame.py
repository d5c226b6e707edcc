"""The coordinates that goals are stored in."""

import numpy as np
import pytest

from protocol.graph import pose
from protocol.graph.errors import BadInput
from protocol.team.condensed.seniority import ESTABLISHED_SECONDS
from protocol.team.inputs import Waypoint
from tests.protocol.team import worlds
from tests.protocol.team.condensed.teams import frames
from tests.protocol.team.month.front_ends import FrontEnd, positions, settle, simulate, worst_error
from tests.protocol.team.month.teams import ALL, lose_store, operate, working_team


def join(simulator, fronts, name, partner):
    front = fronts[name] = FrontEnd(name, 7 + ord(name), (-12, 14, 2))
    simulator.feed(name, front.drive(len(ALL)) + front.closures(ALL, fronts[partner], ALL))
    for other in fronts.keys() - {name}:
        worlds.move(simulator, name, other, worlds.NEAR)
    return settle(simulator)


def moved(before, after, names):
    return max(np.abs(positions(after[n]) - positions(before[n])).max() for n in names)


@pytest.mark.parametrize("partner", "bc")
def test_a_newcomer_with_a_lower_name_takes_the_frame_of_a_working_pair(partner):
    simulator, fronts, _ = working_team("bc", later="a")
    before = settle(simulator).estimates
    for name in "bc":
        simulator.crash(name)
        simulator.boot(name)
    ending = join(simulator, fronts, "a", partner)
    assert frames(ending) == dict.fromkeys("abc", "b")
    assert moved(before, ending.estimates, "bc") < 0.1
    assert worst_error(ending.estimates, *fronts.values()) < 0.3


@pytest.mark.parametrize(("cause", "frame"), [(None, "a"), ("age", "c"), ("waypoint", "c")])
def test_a_lone_robots_frame_is_established_by_age_or_a_waypoint(cause, frame):
    simulator, fronts, _ = working_team("c", later="a")
    simulator.feed("c", [Waypoint("dock", 3)] if cause == "waypoint" else [])
    worlds.go_on(simulator, ESTABLISHED_SECONDS if cause == "age" else 0)
    assert set(frames(join(simulator, fronts, "a", "c")).values()) == {frame}


def test_an_old_map_stands_against_a_larger_team_that_is_new():
    simulator, fronts, _ = working_team("c", later="ab")
    worlds.go_on(simulator, ESTABLISHED_SECONDS)
    a, b = FrontEnd("a", 1), FrontEnd("b", 2, (4, 4, 0))
    simulator.feed("a", a.drive(30))
    simulator.feed("b", b.drive(30) + b.closures(ALL, a, ALL) + b.closures(ALL, fronts["c"], ALL))
    worlds.move(simulator, "a", "b", worlds.NEAR)
    assert frames(settle(simulator))["b"] == "a"
    worlds.move(simulator, "b", "c", worlds.NEAR)
    assert set(frames(settle(simulator)).values()) == {"c"}


@pytest.mark.parametrize("names", ["ab", "abc"])
@pytest.mark.parametrize("fate", ["lost", "retired"])
def test_the_coordinates_outlast_the_robot_that_gave_them(names, fate):
    simulator, fronts, _ = working_team(names)
    before = settle(simulator).estimates
    if fate == "lost":
        lose_store(simulator, "a")
        settle(simulator)
        ending = join(simulator, fronts, "a", "b")
        assert set(frames(ending).values()) == {"b"}
    else:
        operate(simulator, "b", "retire", "a")
        ending = settle(simulator)
    assert ending.statuses[names[-1]].frame == "b"
    assert moved(before, ending.estimates, names[1:]) < 0.5


def test_an_anchor_pins_the_team_to_a_site_and_tells_how_goals_move():
    simulator, fronts, _ = working_team("bc", later="a")
    simulator.feed("b", [Waypoint("door", 29, (1, 0, 0)), Waypoint("soon", 99)])
    whereabouts = simulator.hosts["b"].robot.whereabouts
    for site_T_body in (100, 50, 1), (-7, 3, 0):
        goal, told = whereabouts.waypoints("door")[0].pose, whereabouts.frame_count
        operate(simulator, "c", "anchor", site_T_body)
        ending = settle(simulator)
        assert all(ending.statuses[name].anchored for name in "bc")
        now = pose.from_xyz_xyzw(simulator.hosts["c"].robot.pose().frame_T_body)
        assert np.allclose(pose.to_xy_yaw(now), site_T_body)
        goal = pose.from_xyz_xyzw(goal)
        for change in whereabouts.frame_changes(told):
            goal = pose.from_xyz_xyzw(change.new_T_old) @ goal
        door, soon = whereabouts.waypoints()
        assert np.allclose(goal, pose.from_xyz_xyzw(door.pose), atol=1e-3) and soon.pose is None
    for name in "bc":
        simulator.crash(name)
        simulator.boot(name)
    pinned = join(simulator, fronts, "a", "c").estimates["c"].keyframes[-1].pose
    assert np.allclose(pinned[:2], (-7, 3))
    lose_store(simulator, "c")
    after = settle(simulator)
    assert after.statuses["b"].anchored and moved(ending.estimates, after.estimates, "b") < 0.5
    simulator.feed("b", [Waypoint("soon")])
    assert [each.name for each in simulator.hosts["b"].robot.whereabouts.waypoints()] == ["door"]


@pytest.mark.parametrize(
    ("method", "arguments", "cause"),
    [
        ("accelerated", [(0, 0, 0)], "under condensed"),
        ("condensed", [(0, 0, 0), 99], "no keyframe 99"),
        ("condensed", [(0, 0, 1, 0, 0, 0, 1)], "planar"),
    ],
)
def test_an_anchor_that_cannot_hold_is_refused(method, arguments, cause):
    simulator, _, _ = working_team("a", method=method)
    with pytest.raises(BadInput, match=cause):
        operate(simulator, "a", "anchor", *arguments)


def test_robots_that_start_together_take_the_lowest_name_though_it_links_last():
    simulator, fronts = simulate("abc"), {name: FrontEnd(name, ord(name)) for name in "abc"}
    for name, each in fronts.items():
        simulator.feed(name, each.drive(len(ALL)))
    simulator.feed("a", fronts["a"].closures(ALL, fronts["b"], ALL))
    simulator.feed("c", fronts["c"].closures(ALL, fronts["b"], ALL))
    worlds.move(simulator, "b", "c", worlds.NEAR)
    simulator.script(3.5, lambda: worlds.move(simulator, "a", "b", worlds.NEAR))
    assert set(frames(settle(simulator)).values()) == {"a"}
