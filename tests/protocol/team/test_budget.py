"""A byte budget too small for a single step harms nothing."""

import pytest

from agent.swarm.mission import Mission
from agent.swarm.simulator import Simulator
from protocol.team.inputs import Keyframe, Measurement
from protocol.team.settings import RendezvousSettings, Settings
from tests.protocol.team import worlds

LAST = 19


def side_by_side():
    """Two robots in one frame, and a false closure rejected, before any budget is set."""
    mission = Mission(dict.fromkeys("ab", Settings(worlds.ACCELERATED, worlds.LINK)), {})
    simulator = Simulator(mission)
    for name in "ab":
        simulator.feed(name, [Keyframe(k, k, (k, 0, 0)) for k in range(LAST + 1)])
    simulator.feed("a", [Measurement(k, k, (0, 1, 0), target_robot="b") for k in range(5)])
    simulator.feed("a", [Measurement(0, LAST, (2, 5, 1))])
    worlds.move(simulator, "a", "b", worlds.NEAR)
    return simulator, simulator.run().estimates


def starve(simulator):
    frugal = Settings(worlds.ACCELERATED, worlds.LINK, RendezvousSettings(byte_budget=1024))
    simulator.mission.settings["b"] = frugal
    simulator.crash("b")
    simulator.boot("b")
    return simulator.run(overtime=simulator.now + 10)


def test_an_epoch_that_takes_no_step_leaves_verdicts_and_separators_as_they_were():
    simulator, before = side_by_side()
    assert [each.verdict for each in before["a"].measurements].count("rejected") == 1
    ending = starve(simulator)
    assert ending.statuses["a"].last_solve.result == "out of budget"
    assert ending.estimates["a"] == before["a"]


def test_a_robot_still_solves_its_own_closures():
    simulator, _ = side_by_side()
    starve(simulator)
    simulator.feed("a", [Measurement(10, LAST, (8.9, 0, 0), tau=1e9, trusted=True)])
    ending = simulator.run(overtime=simulator.now + 10)
    assert ending.estimates["a"].keyframes[LAST].pose[0] == pytest.approx(18.9, abs=1e-3)
    assert ending.statuses["a"].last_solve.result == "out of budget"
