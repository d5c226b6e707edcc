"""How summaries travel: by mule, in broken meetings, under a budget, and past a lost store."""

from itertools import pairwise

import pytest
from msgspec import structs
from msgspec.structs import replace

from agent.swarm.mission import Radio
from agent.swarm.simulator import Host
from protocol.team.gossip.summaries import LONGEST_MEETING
from protocol.team.gossip.summary_messages import Items
from protocol.team.inputs import Measurement, Range
from protocol.team.settings import RendezvousSettings
from tests.protocol.team import worlds
from tests.protocol.team.condensed.teams import (
    PLAIN,
    ROBUST,
    TRIANGLE,
    frames,
    meet,
    replace_solver,
    start,
    verdicts,
)

LAP = ("r0", "mule"), ("r1", "mule")
PRIVATE = replace_solver(PLAIN, relay=False)


def carried(tap, origin):
    """The stamps of that robot's items, as each receiver got them."""
    stamps = {}
    for each in tap.heard:
        if isinstance(each.message, Items) and each.message.robot == origin:
            stamps.setdefault(each.receiver, []).extend(s for s, _ in each.message.stamped())
    return stamps


def test_a_mule_joins_two_robots_that_never_meet():
    graph = worlds.random_team(0, 2, 30, shared=10)
    simulator = start(graph, ROBUST, others={"mule": ROBUST})
    assert "a link with r1" in simulator.statuses()["r0"].waiting_for
    assert frames(meet(simulator, *LAP, *LAP)) == {"r0": "r0", "r1": "r0", "mule": "mule"}
    ending = meet(simulator, *LAP, *LAP)
    del ending.estimates["mule"]
    assert worlds.gap(graph, ending.estimates) < 1e-3
    one, other = map(verdicts, ending.estimates.values())
    assert [one[key] for key in one.keys() & other] == ["accepted"] * 10
    assert ending.statuses["mule"].totals.bytes_by_purpose["relayed"] > 1000
    assert not ending.statuses["r0"].waiting_for


def test_a_summary_keeps_its_age_through_a_mule():
    simulator = start(worlds.random_team(0, 2, 10), others={"mule": PLAIN})
    meet(simulator, LAP[0])
    worlds.go_on(simulator, 100)
    statuses = meet(simulator, LAP[1]).statuses
    ages = [
        each.age for name in ("r0", "r1") for each in statuses[name].summaries if each.robot == "r0"
    ]
    assert ages[0] > 100 and ages[1] == pytest.approx(ages[0], abs=1.5)


def test_what_may_not_be_relayed_stays_with_direct_neighbours():
    simulator = start(worlds.random_team(0, 2, 10), others={"r0": PRIVATE, "mule": PLAIN})
    ending = meet(simulator, *LAP, *LAP)
    assert carried(simulator.tap, "r0").keys() == {"mule"}
    assert carried(simulator.tap, "r1").keys() == {"mule", "r0"}
    assert frames(ending)["r1"] == "r1" and "a link with r0" in ending.statuses["r1"].waiting_for


def test_a_frame_passes_along_a_chain_that_relays_nothing():
    order = [0, 3, 1, 2]
    graph = worlds.random_team(1, 4, 15, pairs=list(pairwise(order)))
    simulator = start(graph, PRIVATE)
    for one, other in pairwise(order):
        worlds.move(simulator, f"r{one}", f"r{other}", worlds.NEAR)
    ending = worlds.go_on(simulator, 2)
    assert ending.settled and set(frames(ending).values()) == {"r0"}
    assert carried(simulator.tap, "r0").keys() == {"r3"}
    assert worlds.gap(graph, ending.estimates) < 0.5


def test_a_transfer_goes_on_at_the_next_meeting_and_after_a_restart():
    graph = worlds.random_team(2, 2, 300, shared=70)
    simulator, meetings = start(graph, radio=Radio(delay=0.1, bandwidth=1000)), 0
    while (
        frames(ending := meet(simulator, ("r0", "r1"), seconds=5))["r1"] != "r0"
        or worlds.gap(graph, ending.estimates) > 1e-3
    ):
        assert (meetings := meetings + 1) < 12
        simulator.crash("r1")
        simulator.boot("r1")
        worlds.go_on(simulator, 10)
    stamps = carried(simulator.tap, "r0")["r1"]
    assert meetings >= 2 and len(stamps) < 2 * len(set(stamps))


def test_nothing_arrives_twice_where_it_has_two_ways():
    graph = worlds.random_team(3, 4, 15, pairs=[(0, 1), (0, 2), (1, 3), (2, 3)])
    simulator = start(graph)
    for pair in ("r0", "r1"), ("r0", "r2"), ("r1", "r3"), ("r2", "r3"):
        worlds.move(simulator, *pair, worlds.NEAR)
    assert worlds.gap(graph, worlds.go_on(simulator, 2).estimates) < 1e-3
    stamps = carried(simulator.tap, "r0")["r3"]
    assert stamps == sorted(set(stamps))


def test_the_smaller_budget_holds_for_each_meeting():
    graph = worlds.random_team(4, 2, 100, shared=20)
    frugal = replace(PLAIN, rendezvous=RendezvousSettings(byte_budget=1500))
    simulator = start(graph, together=True, others={"r1": frugal})
    for name, other in ("r0", "r1"), ("r1", "r0"):
        status = simulator.ending.statuses[name]
        assert status.last_solve.result == "out of budget"
        assert (
            f"another meeting with {other}, as this one used up its byte budget"
            in status.waiting_for
        )
    ending = worlds.go_on(simulator, 4 * LONGEST_MEETING)
    assert max(simulator.tap.summary_bytes().values()) <= 1500
    assert worlds.gap(graph, ending.estimates) < 1e-3


def test_a_robot_that_lost_its_store_replaces_the_copies_of_its_summary():
    graph = worlds.random_team(5, 3, 20, pairs=TRIANGLE)
    simulator = start(graph, together=True)
    for pair in TRIANGLE:
        worlds.move(simulator, *(f"r{each}" for each in pair), worlds.FAR)
    # It drives the same way again, with other noise in its own measurements. The others measure
    # it again.
    mine = (graph.owner[graph.by_row.source] == 1) & (graph.owner[graph.by_row.target] == 1)
    graph.measurements.source_T_target[mine, 0, 3] += 0.05
    graph = type(graph)(graph.robots, graph.ids, graph.owner, graph.measurements, graph.planar)
    simulator.hosts["r1"] = Host()
    simulator.boot("r1")
    apart = [Range(name, worlds.FAR) for name in ("r0", "r2")]
    simulator.feed("r1", [*apart, *worlds.graph_inputs(graph)["r1"]])
    meet(simulator, ("r1", "r2"), ("r0", "r2"))
    for name in "r0", "r2":
        made = [each for each in worlds.graph_inputs(graph)[name] if isinstance(each, Measurement)]
        simulator.feed(name, [structs.replace(m, copy=1) for m in made if m.target_robot == "r1"])
    ending = meet(simulator, *[("r1", "r2"), ("r0", "r2")] * 4)
    assert worlds.gap(graph, ending.estimates) < 1e-3
    assert not any(each.dropped for each in ending.statuses.values())


def test_a_team_falls_back_for_one_robot_and_returns_when_that_one_can():
    graph = worlds.random_team(6, 3, 15)
    simulator = start(graph, others={"r2": replace_solver(PLAIN, method="accelerated")})
    for pair in ("r0", "r1"), ("r1", "r2"):
        worlds.move(simulator, *pair, worlds.NEAR)
    ending = worlds.go_on(simulator, 2)
    assert worlds.gap(graph, ending.estimates) < 1e-3
    simulator.crash("r0")
    simulator.boot("r0")
    far = simulator.statuses()["r0"]
    assert far.method == "accelerated" and "as r2 cannot use condensed" in far.method_reason

    simulator.crash("r2")
    simulator.mission.settings["r2"] = PLAIN
    simulator.boot("r2")
    ending = worlds.go_on(simulator, 10)
    for status in ending.statuses.values():
        assert (status.last_solve.method, status.method_reason) == ("condensed", None)
    assert set(frames(ending).values()) == {"r0"} and worlds.gap(graph, ending.estimates) < 1e-3
