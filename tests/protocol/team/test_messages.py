from random import Random

import msgpack
import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.swarm.simulator import Simulator
from protocol.team.link import packets, wire
from protocol.team.link.packets import MAX_PACKET, Segment
from tests.protocol.team import worlds
from tests.protocol.team.lone import Lone
from tests.protocol.team.wiretap import FALLBACK_TAG, SUMMARIES_TAG, decode_batch

anything = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 2**40) | st.floats() | st.binary() | st.text(),
    lambda inner: st.lists(inner, max_size=6),
)


@pytest.mark.parametrize(
    ("packet", "cause"),
    [
        (b"", "malformed"),
        (b"hello", "malformed"),
        (msgpack.packb([1, [99]]), "malformed"),
        (msgpack.packb([2, {"new": "shape"}]), "other protocol version"),
        (b"\x92\x01\x95\x00\x01\x01\x01" + b"\x91" * 60_000, "malformed"),
        (b"\x92\x01\xdd\xff\xff\xff\xff", "malformed"),
        (bytes(MAX_PACKET + 1), "oversized"),
    ],
    ids=["empty", "text", "unknown", "version", "nested", "endless", "oversized"],
)
def test_a_bad_packet_is_counted_and_dropped(packet, cause):
    lone = Lone()
    lone.robot.receive("b", packet, 0.0)
    assert lone.status().dropped == {cause: 1}
    assert lone.status().neighbours == ()


@given(st.integers(0, 50), st.lists(anything, max_size=7))
def test_the_decoder_gives_a_message_or_a_refusal(tag, fields):
    for decode, value in [
        (packets.decode_packet, [1, [tag, *fields]]),
        (decode_batch, [[tag, *fields]]),
        (decode_batch, [[SUMMARIES_TAG, [tag % 7, *fields]]]),
        (decode_batch, [[FALLBACK_TAG, [0, *fields]]]),
    ]:
        try:
            assert decode(msgpack.packb(value)) is not None
        except wire.Refused as refusal:
            assert str(refusal) == "malformed"


@given(anything)
def test_the_encoder_writes_what_another_msgpack_library_does(value):
    assert wire.encode(value) == msgspec.msgpack.encode(value)


@pytest.mark.parametrize("settings", [None, worlds.LOCK_STEP], ids=["default", "accelerated"])
@pytest.mark.parametrize("seed", range(20))
def test_a_robot_outlives_a_neighbour_whose_messages_are_corrupted(seed, settings):
    graph, random = worlds.random_team(seed, robots=2, keyframes=6), Random(seed)
    mission = worlds.mission_of(graph, worlds.all_at_once(graph), settings)
    robots = {name: host.robot for name, host in Simulator(mission).hosts.items()}
    for name, robot in robots.items():
        robot.feed([each for _, each in mission.inputs[name]])
    for tick in range(600):
        for name, robot in robots.items():
            output = robot.poll(tick / 10)
            if output.work:
                output.work()
            for peer, data in output.packets:
                is_segment = isinstance(packets.decode_packet(data), Segment)
                if name == "r1" and is_segment and random.random() < 0.2:
                    place = random.randrange(len(data))
                    data = data[:place] + random.randbytes(1) + data[place + 1 :]
                robots[peer].receive(name, data, tick / 10)
    assert len(robots["r0"].estimate()().keyframes) == 6
    assert all(abs(number) < float("inf") for number in robots["r0"].pose().frame_T_body)
