from dataclasses import replace
from itertools import combinations

import pytest
from numpy.testing import assert_allclose

from agent.swarm.mission import Mission, Radio
from agent.swarm.simulator import Simulator, simulate
from protocol.solver.settings import SolverSettings
from protocol.team.gossip.messages import Share
from protocol.team.inputs import Keyframe, Measurement
from protocol.team.robot import Robot
from protocol.team.settings import RendezvousSettings, Settings
from tests.protocol.team import worlds
from tests.protocol.team.wiretap import Wiretap


@pytest.fixture(params=[SolverSettings().method, "accelerated"])
def settings(request):
    """For what must hold with and without epochs."""
    return Settings(SolverSettings(request.param, robust=False), worlds.LINK)


def test_a_chain_of_robots_solves_in_one_epoch_over_several_hops():
    graph = worlds.random_team(0, robots=12, keyframes=6)
    inputs = worlds.all_at_once(graph, in_range=False)
    for first, second in zip(graph.robots, graph.robots[1:], strict=False):
        worlds.set_range(inputs, 0.0, first, second, worlds.NEAR)
    ending = simulate(worlds.mission_of(graph, inputs, worlds.LOCK_STEP, held=True))
    assert {each.last_solve.members for each in ending.statuses.values()} == {graph.robots}
    assert {each.totals.epochs for each in ending.statuses.values()} == {1}
    assert worlds.gap(graph, ending.estimates) < 1e-3


def test_a_quiet_team_sends_only_heartbeats(settings):
    graph, tap = worlds.random_team(1), Wiretap()
    simulator = Simulator(
        worlds.mission_of(graph, worlds.all_at_once(graph), settings), on_packet=tap
    )
    simulator.run()
    messages, sent = len(tap.heard), tap.bytes
    worlds.go_on(simulator, 60)
    assert len(tap.heard) == messages
    assert 0 < (tap.bytes - sent) / 60 / 6 < 25


def test_robots_that_share_nothing_keep_their_own_frames(settings):
    graph = worlds.random_team(2, pairs=[(1, 2)])
    ending = simulate(worlds.mission_of(graph, worlds.all_at_once(graph), settings))
    assert [each.frame for each in ending.estimates.values()] == ["r0", "r1", "r1"]


def test_an_absent_member_follows_the_merged_frame_when_next_heard():
    graph = worlds.random_team(3)
    inputs = worlds.all_at_once(graph, in_range=False)
    worlds.set_range(inputs, 0, "r1", "r2", worlds.NEAR)
    worlds.set_range(inputs, 10, "r1", "r2", worlds.FAR)
    worlds.set_range(inputs, 11, "r0", "r1", worlds.NEAR)
    worlds.set_range(inputs, 20, "r0", "r1", worlds.FAR)
    simulator = Simulator(worlds.mission_of(graph, inputs, worlds.LOCK_STEP))
    ending = simulator.run()
    assert [each.frame for each in ending.estimates.values()] == ["r0", "r0", "r1"]
    assert "a link with r2" in ending.statuses["r1"].waiting_for
    worlds.move(simulator, "r1", "r2", worlds.NEAR)
    ending = worlds.go_on(simulator, 5)
    assert {each.frame for each in ending.estimates.values()} == {"r0"}
    assert worlds.gap(graph, ending.estimates) < 0.5


def test_a_restarted_robot_has_its_frame_and_its_neighbours_separators(settings):
    graph = worlds.random_team(4)
    simulator = Simulator(worlds.mission_of(graph, worlds.all_at_once(graph), settings))
    before = simulator.run().estimates["r1"]
    host = simulator.hosts["r1"]
    after = Robot("r1", settings, 0, host.journal, host.slots).estimate()()
    assert (after.frame, after.separators.keys()) == ("r0", {"r0", "r2"})
    assert after == before


def test_a_measurement_is_sent_once_however_often_robots_meet(settings):
    graph, tap = worlds.random_team(5, robots=2), Wiretap()
    inputs = worlds.all_at_once(graph)
    for at in range(1, 7):
        worlds.set_range(inputs, 5 * at, "r0", "r1", worlds.FAR if at % 2 else worlds.NEAR)
    simulate(worlds.mission_of(graph, inputs, settings), on_packet=tap)
    shares = [each.message for each in tap.heard if isinstance(each.message, Share)]
    assert sum(len(each.records) for each in shares) == 5 * 94


def test_a_measurement_fed_to_both_robots_counts_once(settings):
    graph = worlds.random_team(6, robots=2, keyframes=2, pairs=[])
    inputs = worlds.all_at_once(graph)
    for name in inputs:
        inputs[name].append(
            (0.0, Measurement(2, 0, (1, 0, 0), source_robot="r1", target_robot="r0"))
        )
    ending = simulate(worlds.mission_of(graph, inputs, settings))
    assert [each.measurements for each in ending.statuses.values()] == [2, 2]
    assert_allclose(ending.estimates["r1"].keyframes[0].pose[:3], (-1, 0, 0), atol=1e-6)


def test_a_neighbour_that_lost_its_store_has_its_old_measurements_forgotten(settings):
    graph = worlds.random_team(7, robots=2, keyframes=2, pairs=[])
    inputs = worlds.all_at_once(graph)
    inputs["r1"].append((0.0, Measurement(2, 0, (1, 0, 0), target_robot="r0")))
    simulator = Simulator(worlds.mission_of(graph, inputs, settings))
    simulator.run()
    simulator.crash("r1")
    simulator.hosts["r1"].journal, simulator.hosts["r1"].slots = [], {}
    simulator.feed("r1", [Keyframe(2), Measurement(2, 0, (5, 0, 0), target_robot="r0")])
    simulator.boot("r1")
    ending = worlds.go_on(simulator, 5)
    assert ending.statuses["r0"].neighbours[0].measurements == 1
    assert_allclose(ending.estimates["r1"].keyframes[0].pose[:3], (-5, 0, 0), atol=1e-6)


@pytest.mark.parametrize("method", ["accelerated", "dgs"])
def test_the_smallest_byte_budget_holds_for_every_member(method):
    graph, tap = worlds.random_team(8, pairs=list(combinations(range(3), 2))), Wiretap()
    settings = Settings(SolverSettings(method, eta=1e-9, robust=False), worlds.LINK)
    mission = worlds.mission_of(graph, worlds.all_at_once(graph), settings, held=True)
    frugal = Settings(settings.solver, worlds.LINK, RendezvousSettings(8000, interval=3000))
    patient = Settings(settings.solver, worlds.LINK, RendezvousSettings(interval=3000))
    mission = replace(mission, settings={"r0": patient, "r1": patient, "r2": frugal})
    simulator = Simulator(mission, on_packet=tap)
    simulator.run(overtime=10)
    assert 2000 < max(tap.solver_bytes().values()) <= 8000
    assert simulator.statuses()["r0"].last_solve.result == "out of budget"


def test_a_slow_lossy_radio_carries_a_solve(settings):
    graph = worlds.random_team(9, robots=2, keyframes=200, shared=300)
    radio = Radio(loss=0.1, delay=0.05, bandwidth=5000)
    ending = simulate(worlds.mission_of(graph, worlds.all_at_once(graph), settings, radio=radio))
    assert ending.settled
    assert worlds.gap(graph, ending.estimates) < 1e-3


def test_equal_records_with_two_neighbours_have_a_verdict_each(settings):
    """Matches of objects are often equal in all but the neighbour."""
    robust = Settings(SolverSettings(settings.solver.method))
    simulator = Simulator(Mission(dict.fromkeys("abc", robust), {}))
    for name in "abc":
        simulator.feed(name, [Keyframe(k, k, (k, 0, 0)) for k in range(6)])
    for other, aside in ("a", 1), ("b", 30):
        beside = [Measurement(k, k, (0, aside, 0), target_robot=other) for k in range(5)]
        simulator.feed("c", [*beside, Measurement(5, 5, (0, 1, 0), target_robot=other)])
    measurements = simulator.run().estimates["c"].measurements
    assert [each.target for each in measurements if each.verdict == "rejected"] == [("b", 5)]
