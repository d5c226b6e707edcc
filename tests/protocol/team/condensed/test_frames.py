"""Which frame a team ends in, and what a robot that is away can rely on."""

import numpy as np
import pytest

from tests.protocol.team import worlds
from tests.protocol.team.condensed.teams import (
    PLAIN,
    TRIANGLE,
    disagreement,
    frames,
    meet,
    replace_solver,
    start,
)


def positions(ending, name):
    return np.array([each.pose[:3] for each in ending.estimates[name].keyframes])


def test_robots_that_are_all_in_range_take_the_lowest_name_and_its_first_keyframe():
    ending = start(worlds.random_team(0, 3, 20, False, TRIANGLE), together=True).ending
    assert set(frames(ending).values()) == {"r0"}
    assert np.allclose(ending.estimates["r0"].keyframes[0].pose, (0, 0, 0, 0, 0, 0, 1))


@pytest.mark.parametrize("relay", [True, False])
def test_a_frame_that_a_robot_has_left_with_stands_against_a_lower_name(relay):
    graph = worlds.random_team(0, 3, 20, False, [(0, 1), (1, 2)])
    simulator = start(graph, replace_solver(PLAIN, relay=relay))
    before = positions(meet(simulator, ("r1", "r2")), "r1")
    simulator.crash("r1")
    simulator.boot("r1")
    ending = meet(simulator, ("r0", "r1"))
    assert frames(ending) == dict.fromkeys(graph.robots, "r1")
    assert np.abs(positions(ending, "r1") - before).max() < 0.3
    if relay:
        assert worlds.gap(graph, meet(simulator, ("r1", "r2"), ("r0", "r1")).estimates) < 1e-2


def test_of_two_such_frames_the_one_with_more_robots_stands():
    graph = worlds.random_team(1, 5, 12, True, [(0, 1), (1, 2), (2, 3), (2, 4)])
    simulator = start(graph)
    ending = meet(simulator, ("r0", "r1"), ("r2", "r3"), ("r2", "r4"), ("r0", "r1"))
    assert list(frames(ending).values()) == ["r0", "r0", "r2", "r2", "r2"]
    ending = meet(simulator, ("r1", "r2"), ("r0", "r1"), ("r1", "r2"))
    assert set(frames(ending).values()) == {"r2"}


def test_an_anchor_stands_still_while_a_robot_that_follows_it_is_away():
    def anchored(ending):
        """The poses of r0 that have not moved."""
        return np.abs(positions(ending, "r0") - before).max(axis=1) < 1e-9

    graph = worlds.random_team(4, 3, 20, False, TRIANGLE)
    simulator = start(graph)
    before = positions(meet(simulator, ("r0", "r1")), "r0")
    still = anchored(meet(simulator, ("r1", "r2"), ("r0", "r2")))
    assert still.sum() == 1 and not still[0]
    ending = meet(simulator, *[("r0", "r1"), ("r1", "r2"), ("r0", "r2")] * 3)
    assert np.array_equal(anchored(ending), still) and disagreement(ending.estimates) < 1e-6
