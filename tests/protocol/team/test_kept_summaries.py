"""The bytes of `summaries/1`, `fallback/1` and `repairs/1`. Other bytes need another revision."""

from typing import get_args

import msgspec
import numpy as np
import pytest

from protocol.graph import pose
from protocol.team.condensed.summary import Summary
from protocol.team.gossip import items, repairs
from protocol.team.gossip import summary_messages as messages
from protocol.team.gossip.fallback import FALLBACK, Counts
from protocol.team.gossip.repairs import REPAIRS
from protocol.team.gossip.summary_messages import SUMMARIES
from protocol.team.link import wire
from protocol.team.link.streams import StreamTable
from protocol.team.memory import repair_entries as entries

ITEMS = {
    items.Head(0, 2, True, 1.5, -3, 1, 2, 3): "990000 02c3 cb3ff8000000000000 fd010203",
    items.Edge(1, -2, 300, -4, -10, (32, -8, 512), (-8, 4, -4, 0, 8, 0)): (
        "980101 fecd012c fcf6 9320f8cd0200 96f804fc000800"
    ),
    items.Offset(1, -2, (1, 0, -3)): "940201 fe 930100fd",
    items.Lone(0, 7): "930300 07",
    items.Measured(2, "b", 5, b"12345678"): "950402 a162 05 c4083132333435363738",
    items.Judged(3, "b", -9, 3): "950503 a162 f7 03",
    items.Anchor(0, 7, "a", 1, (2.0,) * 6, 3, 1, True): (
        "990600 07 a161 01 96" + "cb4000000000000000" * 6 + "0301c3"
    ),
    items.Withdrawn(4, 1): "930704 01",
    items.Follows(0, "a"): "930800 a161",
    items.Store(0, 300): "930900 cd012c",
    items.Fingerprint(0, 9, 2, 7): "950a00 090207",
}
ROWS = bytes.fromhex(
    "954ebb11c23014d3931dec300503d0f0a7835592916cc8914be5594297cb3a9022c9f10e264085a45321a909ac"
    "01b6dd65c01793d0043e44e65ed6e32bae869ea8063bc223f04699a3600a8c062ef06e99caece937dbddfe703c"
    "9d35c94c2adf5a512fe052215577fd15e32f63a4d50d6745d923152a39f4910e2c91d37d00"
)
"""Those items, deflated, each two stamps after the last."""
MESSAGES = {
    messages.Opening(300, 4, None): "41 9400 cd012c 04 c0",
    messages.Direct(("a",), ("b", "c")): "41 9301 91a161 92a162a163",
    messages.Offer((("a", 300, 4),)): "41 9202 91 93a161cd012c04",
    messages.Want((("a", 0, 0),)): "41 9203 91 93a1610000",
    messages.Items(
        "a", 300, True, 4, False, 9, b"\x03\x00"
    ): "41 9804 a161 cd012c c304c209 c4020300",
    messages.Spent(): "41 9105",
    Counts((("a", 1),)): "40 9200 91 92a16101",
    repairs.Hello(300, b"12345678"): "42 9300 cd012c c4083132333435363738",
    repairs.Fingerprinted(9, 2, 7): "42 9401 090207",
    repairs.Repaired(
        (
            entries.Retracted(1, "a", "b", -9),
            entries.Retired(1, "a"),
            entries.Lost(1, "a", 5, 9, 2, 7),
            entries.Aside(1, "b", "a", 5, 0, b"12345678"),
            entries.Continued(1, "a", 5, 6, -1),
        )
    ): (
        "42 9202 95 950001a161a162f7 930101a161 970201a16105090207"
        "970301a162a1610500c4083132333435363738 960401a1610506ff"
    ),
}


def test_every_kind_is_kept():
    assert set(map(type, ITEMS)) == set(get_args(items.Item))
    assert set(map(type, MESSAGES)) == {*SUMMARIES.messages, *FALLBACK.messages, *REPAIRS.messages}
    assert (str(SUMMARIES), str(FALLBACK)) == ("summaries/1", "fallback/1")
    assert str(REPAIRS) == "repairs/1"


@pytest.mark.parametrize("message", MESSAGES, ids=lambda each: type(each).__name__)
def test_a_message_is_read_and_written_as_it_was(message):
    kept = bytes.fromhex(MESSAGES[message])
    [(_, read)] = StreamTable([FALLBACK, SUMMARIES, REPAIRS]).decode_batch(b"\x91\x92" + kept)
    assert read == message and wire.encode(message) == kept[1:]


def test_items_are_read_and_written_as_they_were():
    """Another zlib may deflate them to other bytes, so that is not held."""
    stamped = [(12 + 2 * index, item) for index, item in enumerate(ITEMS)]
    for data in ROWS, messages.pack_items(10, stamped, room=1000)[0]:
        assert messages.Items("a", 1, True, 10, False, 0, data).stamped() == stamped
    assert [msgspec.msgpack.encode(each) for each in ITEMS] == [*map(bytes.fromhex, ITEMS.values())]


def test_the_integers_of_an_edge_mean_what_they_did():
    edges = Summary(ITEMS, relay=True).edges(planar=True)
    assert np.allclose(pose.to_xy_yaw(edges.source_T_target), [2, -0.5, 0.5])
    assert edges.offset.tolist() == [[0.25, 0, -0.75]]
    # By rows yaw, y and x: a unit triangle in eighths, whose rows are scaled by 2^(n / 4).
    factor = np.diag([0.25, 0.5, 1]) @ [[1, 0, 0], [0.5, 1, 0], [0, 1, 1]]
    assert np.allclose(np.linalg.inv(edges.root[0])[::-1], factor)
