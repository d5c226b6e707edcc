"""The bytes of `summaries/1` and `fallback/1`. Other bytes need another revision."""

from typing import get_args

import msgspec
import numpy as np
import pytest

from protocol.graph import pose
from protocol.team.condensed.summary import Summary
from protocol.team.gossip import items
from protocol.team.gossip import summary_messages as messages
from protocol.team.gossip.fallback import FALLBACK, Counts
from protocol.team.gossip.summary_messages import SUMMARIES
from protocol.team.link import wire
from protocol.team.link.streams import StreamTable

ITEMS = {
    items.Head(0, 2, True, 1.5, -3, 1, 2): "980000 02c3 cb3ff8000000000000 fd0102",
    items.Edge(1, -2, 300, -4, -10, (32, -8, 512), (-8, 4, -4, 0, 8, 0)): (
        "980101 fecd012c fcf6 9320f8cd0200 96f804fc000800"
    ),
    items.Offset(1, -2, (1, 0, -3)): "940201 fe 930100fd",
    items.Lone(0, 7): "930300 07",
    items.Measured(2, "b", 5, b"12345678"): "950402 a162 05 c4083132333435363738",
    items.Judged(3, "b", -9, 3): "950503 a162 f7 03",
    items.Anchor(0, 7, "a", 1, (2.0,) * 6, 3): (
        "970600 07 a161 01 96" + "cb4000000000000000" * 6 + "03"
    ),
    items.Withdrawn(4, 1): "930704 01",
    items.Follows(0, "a"): "930800 a161",
}
ROWS = bytes.fromhex(
    "958cbb11c2301404ef9d64a4325c00097f3268c52ee9090c84aa05328fdb0105b6078d5d812fd8b9d9605fca27"
    "c0777b49983608b312193b59f7df50a68e6892ede1a1bc51c6201894c1c029ef96b12e3e7eb3dded0fc7d3399b"
    "c2c4fa67948f155caca469af73178b4e0e046725d323567f"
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
}


def test_every_kind_is_kept():
    assert set(map(type, ITEMS)) == set(get_args(items.Item))
    assert set(map(type, MESSAGES)) == {*SUMMARIES.messages, *FALLBACK.messages}
    assert (str(SUMMARIES), str(FALLBACK)) == ("summaries/1", "fallback/1")


@pytest.mark.parametrize("message", MESSAGES, ids=lambda each: type(each).__name__)
def test_a_message_is_read_and_written_as_it_was(message):
    kept = bytes.fromhex(MESSAGES[message])
    [(_, read)] = StreamTable([FALLBACK, SUMMARIES]).decode_batch(b"\x91\x92" + kept)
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
