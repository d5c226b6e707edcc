"""Every byte of a run under `condensed` is accounted for, and each way to slip one in is caught."""

import zlib
from copy import deepcopy
from dataclasses import replace

import msgpack
import numpy as np
import pytest
from msgspec import structs

from agent.swarm.mission import Crash, Radio
from protocol.graph import pose
from protocol.graph.errors import CoveyError
from protocol.solver.local.motion import pack
from protocol.solver.settings import SolverSettings
from protocol.team.condensed import anchors, summariser
from protocol.team.gossip.items import Anchor, Edge, Measured
from protocol.team.gossip.summary_messages import Items, Offer, pack_items
from protocol.team.inputs import Measurement
from protocol.team.methods import Methods
from protocol.team.settings import RendezvousSettings, Settings
from tests.protocol.team import worlds
from tests.protocol.team.objects.test_sharing import LABELS, furniture, room
from tests.protocol.team.privacy.item_audit import ITEMS
from tests.protocol.team.privacy.ledger import uid
from tests.protocol.team.privacy.verbatim import check_earlier_poses, check_final_poses
from tests.protocol.team.privacy.wire_audit import AuditedSimulator
from tests.protocol.team.wiretap import FALLBACK_TAG, SUMMARIES_TAG, Heard

CONDENSED = Settings(link=worlds.LINK)
RETICENT = Settings(SolverSettings(relay=False), worlds.LINK)


def chain(planar=True, settings=CONDENSED, crashes=(), **others):
    """Four robots in a row that each link with the next. r0 and r2 share measurements too."""
    graph = worlds.random_team(0, 4, 16, planar, [(0, 1), (1, 2), (2, 3), (0, 2)], shared=4)
    inputs = worlds.all_at_once(graph, in_range=False)
    for first, second in zip(graph.robots, graph.robots[1:], strict=False):
        worlds.set_range(inputs, 0.0, first, second, worlds.NEAR)
    mission = worlds.mission_of(graph, inputs, settings, crashes=crashes)
    mission.settings.update(others)
    return graph, AuditedSimulator(mission)


@pytest.fixture(scope="module")
def finished():
    graph, simulator = chain(r3=RETICENT)
    return graph, simulator.tap, simulator.run()


@pytest.fixture
def tap(finished):
    return deepcopy(finished[1])


def latest(tap, origin):
    """The origin's life, and the last stamp that it sent."""
    own = (m.message for m in tap.heard if m.sender == origin and isinstance(m.message, Items))
    return max((m.life, stamp) for m in own if m.robot == origin for stamp, _ in m.stamped())


def deflated(*rows):
    return zlib.compress(msgpack.packb(rows), wbits=-15)


def send(tap, sender, receiver, message, stream=SUMMARIES_TAG):
    tap.on_batch(sender, receiver, msgpack.packb([[stream, message]]))


def publish(tap, item):
    """As r1's next item, to r0."""
    life, stamp = latest(tap, "r1")
    send(tap, "r1", "r0", [4, "r1", life, True, stamp, False, 0, deflated([1, item])])


def private_keyframe(tap, ending):
    separators = tap._ledger.known_separators["r1"]
    return next(k for k in ending.estimates["r1"].keyframes[1:] if k.id not in separators)


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("robust", [False, True])
def test_only_separators_leave_a_robot_or_are_relayed(robust, planar):
    settings = Settings(SolverSettings(robust=robust), worlds.LINK)
    graph, simulator = chain(planar, settings, crashes=(Crash("r1", 1.2, 1), Crash("r2", 3, 7)))
    ending, kinds = simulator.run(), simulator.tap.kinds
    assert {each.frame for each in ending.estimates.values()} == {"r0"}
    assert kinds >= {"opening", "direct", "offer", "want", "items", "relayed"}
    assert kinds >= set(ITEMS.values()) - {"lone", "withdrawn", "judged"}
    assert ("judged" in kinds) == robust and "values" not in kinds
    check_final_poses(simulator.tap, graph, ending.estimates)


def test_a_robot_that_forbids_relaying_is_heard_only_by_its_neighbour(finished):
    _, tap, ending = finished
    of_r3 = [m for m in tap.heard if isinstance(m.message, Items) and m.message.robot == "r3"]
    assert {(m.sender, m.receiver) for m in of_r3} == {("r3", "r2")}
    offers = [m.message for m in tap.heard if isinstance(m.message, Offer)]
    assert {name for each in offers for name, *_ in each.positions} == {"r0", "r1", "r2"}
    assert ending.estimates["r3"].frame == "r0"


def test_matches_of_objects_are_accounted_for():
    mission = room(furniture(), LABELS, at=[0, 0, 0, 0, 9])
    simulator = AuditedSimulator(replace(mission, crashes=(Crash("a", 6, 1),), radio=Radio(0.1)))
    assert simulator.run().estimates["b"].frame == "a"
    assert any(isinstance(each, Measured) for each in simulator.tap.items("a"))


def test_a_team_that_falls_back_and_recovers_is_accounted_for():
    _, simulator = chain(r3=Settings(worlds.ACCELERATED, worlds.LINK))
    assert {each.method for each in simulator.run().statuses.values()} == {"accelerated"}
    assert simulator.tap.kinds >= {"counts", "separators"} and not simulator.tap.items("r3")
    with pytest.raises(AssertionError, match="unlisted tag"):
        send(simulator.tap, "r3", "r2", [5])
    simulator.crash("r3")
    simulator.mission.settings["r3"] = CONDENSED
    simulator.boot("r3")
    ending = worlds.go_on(simulator, 10)
    assert {each.method for each in ending.statuses.values()} == {"condensed"}
    assert simulator.tap.items("r3")


def test_each_link_session_keeps_to_the_byte_budget():
    budget = 1500
    _, simulator = chain(settings=structs.replace(CONDENSED, rendezvous=RendezvousSettings(budget)))
    simulator.script(5.0, lambda: worlds.move(simulator, "r0", "r1", worlds.FAR))
    simulator.script(6.0, lambda: worlds.move(simulator, "r0", "r1", worlds.NEAR))
    simulator.run(overtime=5)
    sent = [n for key, n in simulator.tap.summary_bytes().items() if key[:2] == ("r1", "r0")]
    assert "spent" in simulator.tap.kinds
    assert len(sent) == 2 and max(sent) <= budget < sum(sent)


def test_items_from_a_robot_that_has_fallen_back_are_caught(monkeypatch):
    def poll(methods, now, held, poll=Methods.poll):
        work = poll(methods, now, held)
        methods._summaries.poll(now)
        return work

    monkeypatch.setattr(Methods, "poll", poll)
    with pytest.raises(AssertionError, match="after falling back"):
        chain(r3=Settings(worlds.ACCELERATED, worlds.LINK))[1].run()


@pytest.mark.parametrize(
    ("kind", "slip", "complaint"),
    [
        ("Edge", {"mean": (1, 2, 3)}, "not the pose between its separators"),
        ("Edge", {"covariance": (-9, 0, -9, 1, 2, -9)}, "not coarsened"),
        ("Offset", {"number": 99}, "an offset of no edge"),
    ],
)
def test_a_step_that_publishes_other_numbers_is_caught(monkeypatch, kind, slip, complaint):
    def revision(spanning, refining, plain=summariser.Revision, **more):
        slipped = (structs.replace(i, **slip) if type(i).__name__ == kind else i for i in refining)
        return plain(spanning, list(slipped), **more)

    monkeypatch.setattr(summariser, "Revision", revision)
    with pytest.raises(CoveyError, match=complaint):
        chain()[1].run()


def test_an_anchor_at_another_pose_is_caught(monkeypatch):
    monkeypatch.setattr(anchors, "pack", lambda poses, planar: pack(poses, planar) + 1e-4)
    with pytest.raises(CoveyError, match="not its separator's pose"):
        chain()[1].run()


@pytest.mark.parametrize(
    ("message", "complaint"),
    [
        ([9], "unlisted tag"),
        ([5, 3.25], "unlisted fields"),
        ([5], "no budget"),
        ([0, 325, 1, None], "never sent"),
        ([1, ["r3"], []], "never had"),
        ([1, [], ["r3"]], "never had"),
        ([2, [["r2", 325, 1]]], "never sent"),
        ([3, [["r3", 0, 0]]], "never offered"),
        ([4, "r1", 1, False, 0, False, 0, deflated()], "not its own terms"),
        ([4, "r1", 1, True, 325, False, 0, deflated()], "a stamp that was never sent"),
        ([4, "r1", 1, True, 0, False, 0, deflated() + b"3.25"], "rows do not need"),
    ],
)
def test_a_message_with_anything_else_in_it_is_caught(tap, message, complaint):
    with pytest.raises(AssertionError, match=complaint):
        send(tap, "r1", "r0", message)


@pytest.mark.parametrize("counts", [[["r2", 1]], [["r1", 2]], [["3.25", 1]]])
def test_a_count_with_no_cause_is_caught(tap, counts):
    with pytest.raises(AssertionError, match="no cause"):
        send(tap, "r1", "r0", [0, counts], FALLBACK_TAG)


@pytest.mark.parametrize(
    ("item", "complaint"),
    [
        ([11, 0], "unlisted tag"),
        ([8, 0, "3.25"], "no other robot"),
        ([7, 0, 1, 3.25], "unlisted fields"),
        ([7, 325_000, 1], "out of turn"),
        ([0, 0, 1, True, 3.250001, 0, 0, 0, 0], "not rounded"),
        ([0, 0, 1, True, 3.25, 325_000, 0, 0, 0], "no count"),
        ([2, 0, 0, [3, 2, 5]], "no step accounts for"),
        ([4, 0, "r0", 0, bytes(8)], "never shared"),
        ([5, 0, "r2", 325, 1], "a verdict not its own"),
    ],
)
def test_an_item_with_anything_else_in_it_is_caught(tap, item, complaint):
    with pytest.raises(AssertionError, match=complaint):
        publish(tap, item)


def test_a_private_id_is_caught(finished, tap):
    key = private_keyframe(tap, finished[2]).id
    for item in (
        [1, 0, key, key, 0, 0, [0] * 3, [0] * 6],
        [3, 0, key],
        [6, 0, key, "r0", 0, [0] * 6, 0, 0, False],
        [10, 0, key, key, 0],
    ):
        with pytest.raises(AssertionError, match="the private ids"):
            publish(tap, item)


def test_a_separator_that_its_robot_cannot_know_of_yet_is_caught(finished, tap):
    key = private_keyframe(tap, finished[2]).id
    tap._ledger.feed("r2", [Measurement(32, key, (0, 0, 0), target_robot="r1")])
    with pytest.raises(AssertionError, match="the private ids"):
        publish(tap, [3, 0, key])


def test_a_measurement_that_another_made_is_caught(tap):
    record = min(tap._ledger.made["r2", "r1"])
    with pytest.raises(AssertionError, match="did not make"):
        publish(tap, [4, 0, "r2", 0, record])
    with pytest.raises(AssertionError, match="never shared"):
        publish(tap, [4, 0, "r2", 0, uid(tap._ledger.logs["r1", "r2"].records[0])])


def test_an_item_that_is_changed_under_its_stamp_or_on_its_way_is_caught(tap):
    life, stamp = latest(tap, "r2")
    message = [4, "r2", life, True, 0, False, 0, deflated([stamp, [7, 0, 1]])]
    with pytest.raises(AssertionError, match="two items under one stamp"):
        send(tap, "r2", "r1", message)
    with pytest.raises(AssertionError, match="not as its origin sent it"):
        send(tap, "r1", "r0", message)


def test_passing_on_what_may_not_be_relayed_is_caught(tap):
    life, stamp = latest(tap, "r3")
    data, _ = pack_items(0, [(stamp, tap.items("r3")[-1])], room=0)
    for message, complaint in [
        ([2, [["r3", life, stamp]]], "an offer of what may not be relayed"),
        ([4, "r3", life, False, 0, False, 0, data], "an item that may not be relayed"),
        ([4, "r3", life, True, 0, False, 0, data], "not the terms of its origin"),
    ]:
        with pytest.raises(AssertionError, match=complaint):
            send(tap, "r2", "r1", message)


@pytest.mark.parametrize("place", ["anchor", "mean of a pose", "mean of a step", "earlier anchor"])
def test_a_private_pose_in_an_item_that_is_allowed_is_caught(finished, tap, place):
    graph, _, ending = finished
    private = private_keyframe(tap, ending)
    step = next(m for m in ending.estimates["r1"].measurements if m.target == ("r1", private.id))
    at = pack(pose.from_xyz_xyzw([(step if "step" in place else private).pose]), planar=False)[0]
    mean = tuple(np.rint(at * 2**12).astype(int).tolist())
    leak = Edge(0, 0, 1, -12, -12, mean, (0,) * 21)
    leak = Anchor(0, 0, "r0", 0, tuple(at.tolist())) if "anchor" in place else leak
    data, _ = pack_items(0, [(1, leak)], room=0)
    tap.heard.append(Heard("r1", "r0", None, Items("r1", 1, True, 0, False, 0, data), 0))
    with pytest.raises(AssertionError, match="private"):
        if "earlier" in place:
            check_earlier_poses(tap, graph, {"r1": {at[0]: private.id}})
        else:
            check_final_poses(tap, graph, ending.estimates)
