"""The bytes of `places/1`, and of what it carries. Other bytes need another revision."""

import numpy as np
import pytest

from perception.scans.common_ground import point_of
from perception.scans.shared_map import pack_shared, unpack_shared
from protocol.graph import pose
from protocol.team.link import wire
from protocol.team.link.streams import StreamTable
from protocol.team.places import messages
from protocol.team.places.exchange import searches
from protocol.team.places.messages import PLACES, Located, Position
from tests.protocol.team.forged import deflated

MESSAGES = {
    messages.Greeting(Position(1, 300, 2, 7), None): "9300 9401cd012c0207 c0",
    messages.Described(True, Position(0, 2, 1, 7), ((2**47, b"ab"),)): (
        "9401 c3 9400020107 91 92 cf0000800000000000 c4026162"
    ),
    messages.Wanted(300): "9202 cd012c",
    messages.Mapped(300, b"ab"): "9303 cd012c c4026162",
    messages.OutOfBudget(): "9104",
    messages.Probe(9, 300, 2, (b"ab",), ((-1, 3),)): "9605 09 cd012c 02 91c4026162 9192ff03",
    messages.Probed(300, (b"ab",), (b"c",), (Located(7, -1, 2, 0, 200),)): (
        "9506 cd012c 91c4026162 91c40163 91 9507ff0200ccc8"
    ),
}


def test_every_kind_is_kept():
    assert set(map(type, MESSAGES)) == set(PLACES.messages) and str(PLACES) == "places/1"


@pytest.mark.parametrize("message", MESSAGES, ids=lambda each: type(each).__name__)
def test_a_message_is_read_and_written_as_it_was(message):
    kept = bytes.fromhex(MESSAGES[message])
    [(_, read)] = StreamTable([PLACES]).decode_batch(b"\x91\x92\x40" + kept)
    assert read == message and wire.encode(message) == kept


def test_a_local_map_means_what_it_did():
    head = bytes.fromhex("2c01000000000000 01 070000000000 05f60040")
    # Voxels 200 * 400 + 200 and one row on; a free column from the second row of cells on.
    columns = bytes.fromhex("4890 3901 0100 0008")
    free = bytes(20) + b"\x20" + bytes(3260)
    local_map = bytes.fromhex("02 0200 9600") + deflated(columns + free)
    shared = unpack_shared(head + local_map)
    assert (shared.keyframe, shared.local_map.height) == (300, 1.5)
    assert np.allclose(pose.to_xy_yaw(shared.adjacent[7]), [1, -2, np.pi / 2])
    assert np.allclose(shared.local_map.points, np.array([[1, 1], [11, 5]]) / 60)
    assert np.argwhere(shared.local_map.free).tolist() == [[row, 0] for row in range(1, 162)]
    assert pack_shared(300, shared.adjacent, local_map) == head + local_map


def test_two_robots_still_agree_on_who_searches_and_on_the_hash_of_a_cell():
    assert [searches("a", other) for other in "bcdefg"] == [False, False, True, True, False, True]
    assert point_of(7, (-1, 3)).hex()[:16] == "147535674a819c0a"
