"""What passes the stream's limits, and is still false, harms no scan matcher."""

import struct

import numpy as np
import pytest
from msgspec.structs import replace

from perception.scans.local_map import MOST_POINTS, LocalMap
from perception.scans.packing import pack, unpack
from perception.scans.shared_map import pack_shared, unpack_shared
from protocol.graph.errors import BadInput
from protocol.team.places.messages import (
    Began,
    Described,
    Located,
    Mapped,
    Position,
    Probe,
    Probed,
    Wanted,
)
from tests.protocol.team.forged import deflated
from tests.protocol.team.hostile_places import FRAME, TAG, Searching, room

pytestmark = pytest.mark.no_cover

HEAD = struct.pack("<qB", 5, 0)
FREE_BYTES = 3281


def flat(columns, count=1):
    return HEAD + struct.pack("<BHh", 2, count, 0) + deflated(columns + bytes(FREE_BYTES))


MALFORMED = {
    "cut short": HEAD[:5],
    "a negative keyframe": struct.pack("<qB", -1, 0) + flat(bytes(4))[9:],
    "seven adjacent": struct.pack("<qB", 5, 7) + bytes(70) + flat(bytes(4))[9:],
    "four dimensions": HEAD + b"\x04" + flat(bytes(4))[10:],
    "a bomb": flat(bytes(10**7)),
    "too many points": flat(b"\x01" * (MOST_POINTS + 1) + bytes(3 * MOST_POINTS + 3), 20_001),
    "one voxel twice": flat(bytes(8), 2),
    "a voxel outside": flat(b"\xff\xff\xff\x00"),
    "an offset outside": flat(b"\x00\x00\x00\x09"),
}


def asked(dimensions=2):
    search = Searching(dimensions)
    described = Described(False, Position(), ((1, search.descriptor), (2, b"short")))
    assert Wanted(1) in search.hear(Began(), described)
    return search


def probing():
    """A search, and the true answer to its probe that names a common cell."""
    search, other = Searching(), Searching(seed=1)
    [probe] = search.hear(Began())
    while not probe.common:
        [probe] = search.hear(*other.hear(probe))
    return search, other.hear(probe)[0]


@pytest.mark.parametrize("case", MALFORMED)
def test_a_malformed_local_map_is_a_miss(case):
    assert len(unpack_shared(flat(bytes(4))).local_map.points) == 1
    with pytest.raises(BadInput):
        unpack_shared(MALFORMED[case])
    search = asked()
    assert not search.hear(Mapped(1, MALFORMED[case])) and not search.closures


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("count", [0, 1, 7, MOST_POINTS])
def test_a_local_map_of_noise_closes_no_loop(dimensions, count):
    search, true = asked(dimensions), unpack(room(dimensions)[1])
    points = np.random.default_rng(0).uniform(-10, 10, (count, dimensions))
    search.hear(Mapped(1, pack_shared(5, {}, pack(LocalMap(points, ~true.free)))))
    assert not search.closures


@pytest.mark.parametrize(("dimensions", "closures"), [(2, 1), (3, 0)])
def test_only_a_local_map_of_the_same_kind_of_scanner_closes_a_loop(dimensions, closures):
    search = asked()
    search.hear(Mapped(1, pack_shared(5, {}, room(dimensions)[1])))
    assert len(search.closures) == closures


@pytest.mark.parametrize("cell", [bytes(32), b"short"])
def test_a_probe_with_a_bad_cell_is_told_nothing(cell):
    assert Searching().hear(Probe(FRAME, 0, 0, (cell,), ((0, 0),))) == [Probed()]


def test_a_probe_from_another_frame_is_told_nothing():
    assert Searching().hear(Probe(FRAME + 1, 0, 0, (), ((0, 0),))) == [Probed()]


def test_a_located_place_cannot_lift_a_planar_map_off_its_plane():
    search, answer = probing()
    assert Wanted(TAG) in search.hear(replace(answer, located=(Located(TAG, 0, 0, 2, 0),)))
    search.hear(Mapped(TAG, pack_shared(5, {}, room(2)[1])))
    assert [each.pose[2] for each in search.closures] == [0.0]


def test_an_answer_that_does_not_fit_its_probe_ends_the_probing():
    search, answer = probing()
    assert not search.hear(replace(answer, yours=(bytes(6),) * 64))


def test_places_that_were_not_asked_for_are_not_followed():
    search = Searching()
    search.hear(Began())
    assert not search.hear(Probed(1, (), (), (Located(TAG, 0, 0, 0, 0),)))
