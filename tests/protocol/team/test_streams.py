"""A stream is spoken only between robots that both list it."""

from unittest.mock import patch

import msgpack
import pytest

from agent.swarm.simulator import Simulator
from protocol.team.link.streams import Stream
from protocol.team.link.wire import Count, Refused, Tagged
from tests.protocol.team import worlds
from tests.protocol.team.wiretap import decode_batch


class Note(Tagged, frozen=True, tag=0):
    number: Count


class LongerNote(Tagged, frozen=True, tag=0):
    text: str


NOTES = {revision: Stream("notes", revision, (Note,)) for revision in ("1", "2")}
NOTES["10"] = Stream("notes", "10", (LongerNote,))
OTHER = Stream("other", "1", (LongerNote,))


class Handler:
    def __init__(self):
        self.streams, self.received = {}, []

    def open(self, peer, stream):
        self.streams[peer] = stream

    def close(self, peer):
        del self.streams[peer]

    def receive(self, peer, message):
        self.received.append((peer, message))


class Team(Simulator):
    """Three linked robots, of which some know more streams than today's."""

    def __init__(self, settings=None, **known):
        self.known, self.handlers = known, {}
        self.graph = worlds.random_team(0, pairs=[(0, 1), (1, 2), (0, 2)])
        super().__init__(worlds.mission_of(self.graph, worlds.all_at_once(self.graph), settings))
        worlds.go_on(self, 5)

    def feed(self, name, inputs):
        if name not in self.handlers:
            self.handlers[name] = Handler()
            for stream in self.known.get(name, ()):
                self.neighbours(name).attach(stream, self.handlers[name])
        super().feed(name, inputs)

    def neighbours(self, name):
        return self.hosts[name].robot._neighbours

    def after(self, name):
        self.poll(name)
        return worlds.go_on(self, 5)


def test_a_stream_reaches_only_those_that_list_it():
    team = Team(r0=[NOTES["1"]], r1=[OTHER, NOTES["1"]])
    for peer in "r1", "r2":
        team.neighbours("r0").send(peer, Note(7))
    team.neighbours("r1").send("r0", Note(8))
    team.neighbours("r1").send("r0", LongerNote("of a stream that r0 lacks"))
    team.poll("r1")
    ending = team.after("r0")
    heard = {name: each.received for name, each in team.handlers.items()}
    assert heard == {"r0": [("r1", Note(8))], "r1": [("r0", Note(7))], "r2": []}
    assert not any(each.dropped for each in ending.statuses.values())
    assert worlds.gap(team.graph, ending.estimates) < 1e-3


def test_each_pair_takes_the_highest_revision_that_both_know():
    team = Team(r0=NOTES.values(), r1=reversed(NOTES.values()), r2=[NOTES["1"], NOTES["2"]])
    revisions = {
        name: {peer: stream.revision for peer, stream in each.streams.items()}
        for name, each in team.handlers.items()
    }
    assert revisions == {
        "r0": {"r1": "10", "r2": "2"},
        "r1": {"r0": "10", "r2": "2"},
        "r2": {"r0": "2", "r1": "2"},
    }


def test_a_stream_closes_and_opens_with_its_link():
    team = Team(r0=[OTHER], r1=[OTHER])
    for metres, peers in (worlds.FAR, []), (worlds.NEAR, ["r1"]):
        worlds.move(team, "r0", "r1", metres)
        team.after("r0")
        assert list(team.handlers["r0"].streams) == peers


@pytest.mark.parametrize(
    "value",
    [(65, (0, "listed, but not agreed")), (66, (0, -1)), (66, (1, 1)), (66,), (67, (0, 1)), (64,)],
)
def test_a_message_that_is_not_of_an_open_stream_is_refused(value):
    team = Team(r0=[NOTES["1"]], r1=[OTHER, NOTES["1"]])
    team.neighbours("r0").links["r1"].send(value)
    assert team.after("r0").statuses["r1"].dropped == {"malformed": 1}
    assert not team.handlers["r1"].received


def test_a_batch_of_too_many_values_is_refused_before_all_are_built():
    with pytest.raises(Refused, match="oversized"):
        decode_batch(msgpack.packb([[42, [[0] * 4096] * 300]]))
    with pytest.raises(Refused, match="malformed"):
        decode_batch(msgpack.packb([[42]] * 4097))


def test_an_extension_does_not_pass_for_a_message():
    with pytest.raises(Refused, match="malformed"):
        decode_batch(msgpack.packb([msgpack.ExtType(42, b"")]))


def test_robots_that_share_only_another_method_hold_no_epoch_together():
    class OtherSteps(Team):
        def boot(self, name):
            with patch("protocol.team.epochs.messages.fingerprint", lambda: name):
                super().boot(name)
            self.hosts[name].robot._gossip._methods |= {OTHER}

    team = OtherSteps(worlds.LOCK_STEP, r0=[OTHER], r1=[OTHER], r2=[OTHER])
    for name, status in team.statuses().items():
        assert status.settled and status.last_solve.members == (name,)
        assert all(each.measurements for each in status.neighbours)


def test_the_plan_of_the_largest_team_is_within_the_limits():
    names = [f"r{index}" for index in range(1024)]
    attendees = [[name, names[1:], name, True, True, 1, None] for name in names]
    (plan,) = decode_batch(msgpack.packb([[23, ["r0", 1], attendees, "dgs", 1, 1, True, True]]))
    assert len(plan.attendees) == 1024
