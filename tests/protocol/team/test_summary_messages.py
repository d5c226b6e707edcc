"""The limits of the streams `summaries` and `fallback`, and absurd items that are within them."""

import tracemalloc

import msgpack
import pytest

from protocol.graph.errors import CoveyError
from protocol.team.gossip import summaries
from protocol.team.gossip.items import MAX_EXPONENT, MAX_NUMBER, MAX_STEPS
from protocol.team.gossip.summary_messages import MAX_INFLATED, MAX_LIFE, Items
from protocol.team.limits import MAX_ROBOTS
from protocol.team.link.wire import Refused
from protocol.team.robot import Robot
from protocol.team.settings import Settings
from tests.protocol.team.forged import Forged, deflated, solved_stores
from tests.protocol.team.privacy.ledger import RECORD

HEAD, EDGE, OFFSET, ANCHOR = 0, 1, 2, 6
NAMES = [f"n{index}" for index in range(MAX_ROBOTS + 1)]


def rows(*values):
    return deflated(msgpack.packb(values))


def record(source=6, x=0.0, weight=1.0):
    return RECORD.pack(source, 0, x, 0, 0, 0, 0, 0, 1, weight, weight, 0, False, False)


@pytest.mark.parametrize(
    "message",
    [
        [6],
        [0, 0, 0, None],  # A second opening.
        [1, NAMES, []],
        [1, ["no/name"], []],
        [2, [[name, 1, 1] for name in NAMES]],
        [2, [["r2", MAX_LIFE, 1]]],
        [3, [["r0", 0, 0]]],
        [3, [["unheard", 0, 0]]],
        [4, "r0", 1, True, 0, False, 0, rows()],
        [4, "r2", 1, True, 5, False, 0, rows([1, [3, 0, 0]])],  # The first five are missing.
        [4, "r2", 1, True, 0, False, -1, rows()],
        [4, "r2", 1, True, 0, False, 0, bytes(MAX_INFLATED + 1)],
    ],
)
def test_a_message_past_its_limits_is_refused(message):
    forged = Forged()
    forged.send(message)
    assert forged.run(0.5) == {"malformed"}


@pytest.mark.parametrize(
    "item",
    [
        [11, 0],
        [9, 0, 2**32],
        [10, 0, 7, -1, 0],
        [8, 1, "r2"],
        [6, 0, 6, "r1", 0, [0.0] * 6, 2**62],
        [0, 1, 1, True, 0.0, 0, 0],
        [0, 0, 1, True, float("nan"), 0, 0],
        [1, 0, 7, 7, 0, 0, [0] * 3, [0] * 6],
        [1, 0, 6, 7, 0, 0, [0] * 3, [0] * 21],
        [1, 0, 6, 7, MAX_EXPONENT + 1, 0, [0] * 3, [0] * 6],
        [2, 0, 0, [MAX_STEPS + 1] * 3],
        [2, 0, 0, [0] * 22],
        [3, MAX_NUMBER, 6],
        [3, 0, 2**63],
        [4, 0, "r0", 0, bytes(8)],
        [4, 0, "r0", 99, bytes(8)],
        [4, 0, "r2", 0, bytes(8)],
        [4, 0, "r1", 0, record()],
        [4, 0, "r2", 0, record(x=float("inf"))],
        [4, 0, "r2", 0, record(weight=0.0)],
        [4, 0, "r2", 0, record(source=-1)],
        [4, 0, "r2", None, record()],
        [5, 0, "r2", 0, 4],
        [6, 0, 6, "r1", 0, [float("nan")] * 6],
        [6, 0, 6, "r1", 0, [2e12] * 6],
        [6, 0, 6, "r1", MAX_ROBOTS + 1, [0.0] * 6],
        [7, 0, 7],
    ],
)
def test_an_item_past_its_limits_is_refused_and_nothing_beside_it_is_kept(item):
    forged = Forged()
    before = forged.slots.copy()
    forged.publish([3, 0, 6], item)
    assert forged.run(0.25) == {"malformed"}
    assert forged.slots == before


def test_items_within_those_limits_are_kept():
    forged = Forged()
    before = forged.slots.copy()
    forged.publish([3, MAX_NUMBER - 1, 2**63 - 1], [4, 9, "r2", 0, record()])
    assert not forged.run(0.25)
    assert forged.slots != before


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "malformed"),
        (b"\xff" * 9, "malformed"),
        (rows([1, [3, 0, 6]])[:-3], "malformed"),
        (rows([0, [3, 0, 6]]), "malformed"),
        (rows([2**62, [3, 0, 6]]), "malformed"),
        (deflated(b"\xdd\xff\xff\xff\xff"), "malformed"),
        (deflated(b"\x91\x92\x01\x94\x03\x00\x06" + b"\x91" * 60_000 + b"\x00"), "malformed"),
        (deflated(bytes(MAX_INFLATED + 1)), "oversized"),
    ],
    ids=["empty", "not deflated", "cut", "no gap", "huge stamp", "endless", "nested", "oversized"],
)
def test_bad_rows_are_refused(data, cause):
    forged = Forged()
    forged.send_rows(data)
    assert forged.run(0.5) == {cause}


def test_a_deflate_bomb_is_not_inflated():
    bomb = Items("r1", 1, True, 0, False, 0, deflated(bytes(500 * MAX_INFLATED)))
    assert len(bomb.data) <= MAX_INFLATED
    tracemalloc.start()
    try:
        with pytest.raises(Refused, match="oversized"):
            bomb.stamped()
        assert tracemalloc.get_traced_memory()[1] < 8 * MAX_INFLATED
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "message",
    [
        lambda name: [1, [name], []],
        lambda name: [2, [[name, 0, 0]]],
        lambda name: [4, name, 1, True, 0, False, 0, rows()],
    ],
    ids=["direct", "offer", "items"],
)
def test_too_many_robots_are_refused(message):
    forged = Forged()
    for name in NAMES:
        forged.send(message(name))
    assert forged.run(1) == {"oversized"}


def test_items_that_were_not_asked_for_are_not_waited_for():
    forged = Forged()
    forged.send([4, "stranger", 0, True, 0, True, 0, rows()])
    assert not forged.run(5) and forged.robot.status(forged.now).settled


def test_too_many_items_are_refused(monkeypatch):
    monkeypatch.setattr(summaries, "MAX_ITEMS", 100)
    forged = Forged()
    forged.publish(*([3, number, number] for number in range(100)))
    forged.publish([3, 100, 100])
    assert forged.run(0.25) == {"oversized"}


def test_counts_past_their_limits_are_refused():
    too_high, too_many = Forged(), Forged()
    too_high.send_counts([["r2", 2**32 + 1]])
    for name in NAMES:
        too_many.send_counts([[name, 2]])
    assert (too_high.run(0.5), too_many.run(0.5)) == ({"malformed"}, {"oversized"})


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize(
    ("tag", "place", "value"),
    [
        (HEAD, 4, 1e300),
        (HEAD, 5, 1 - 2**31),
        (HEAD, 6, 2**31 - 1),
        (EDGE, 4, MAX_EXPONENT),
        (EDGE, 5, MAX_EXPONENT),
        (EDGE, 6, MAX_STEPS),
        (EDGE, 7, MAX_STEPS),
        (EDGE, 7, -MAX_STEPS),
        (EDGE, 7, -400),
        (OFFSET, 2, MAX_EXPONENT),
        (OFFSET, 3, MAX_STEPS),
        (ANCHOR, 5, 1e12),
    ],
)
def test_a_robot_outlives_a_solve_with_absurd_numbers(tag, place, value, planar):
    forged = Forged("r0", planar)
    items = [each for each in forged.published if each[0] == tag]
    for item in items:
        item[place] = [value] * len(item[place]) if isinstance(item[place], list) else value
    forged.publish(*items)
    assert items and not forged.run(1.5)
    assert forged.failures or forged.robot.status(forged.now).last_solve
    forged.check_sound()


@pytest.mark.parametrize("slot", ["summary/r1", "summary/r1/1/0", "summary/r2/3/0", "fallback"])
@pytest.mark.parametrize("data", [b"", b"\x91\x92\x01\x91\x09", b"\x91" * 60_000], ids=len)
def test_a_damaged_slot_is_reported(slot, data):
    journal, slots = solved_stores()["r0"]
    with pytest.raises(CoveyError, match="the store is damaged"):
        Robot("r0", Settings(), 0, journal, slots | {slot: data})
