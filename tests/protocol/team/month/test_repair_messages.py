"""The limits of the stream `repairs`."""

import pytest

from protocol.graph.errors import CoveyError
from protocol.team.memory import repairs
from protocol.team.memory.repair_entries import UIDS_A_PART
from protocol.team.robot import Robot
from protocol.team.settings import Settings
from tests.protocol.team.forged import Forged, solved_stores
from tests.protocol.team.wiretap import REPAIRS_TAG


@pytest.mark.parametrize(
    "message",
    [
        [3],
        [0, 5, b""],  # A second greeting.
        [1, -1, 0, 0],
        [2, [[5, 1, "r2"]]],
        [2, [[1, 2**32, "r2"]]],
        [2, [[1, 1, "no/name"]]],
        [2, [[1, 1, "r2"]] * 1025],
        [2, [[3, 1, "r1", "r0", 0, 0, bytes(7)]]],
        [2, [[3, 1, "r1", "r0", 0, 0, bytes(8 * UIDS_A_PART + 8)]]],
    ],
)
def test_a_message_past_its_limits_is_refused(message):
    forged = Forged()
    forged.send(message, REPAIRS_TAG)
    assert forged.run(0.5) == {"malformed"} and "repairs" not in forged.slots


def test_repairs_have_a_limit_in_all(monkeypatch):
    monkeypatch.setattr(repairs, "MAX_REPAIR_BYTES", 100)
    forged = Forged()
    forged.send([2, [[1, 1, f"n{index}"] for index in range(50)]], REPAIRS_TAG)
    assert forged.run(0.5) == {"oversized"} and "repairs" not in forged.slots


@pytest.mark.parametrize(
    "repair",
    [
        [0, 1, "r0", "r0", 0],
        [1, 2**32 - 1, "r0"],
        [2, 1, "r0", 7, 2**63 - 1, -1, 0],
        [2, 1, "r1", 0, -1, 5, 0],
        [3, 2**32 - 1, "r0", "r0", 0, 9, bytes(8)],
        [4, 1, "r9", 1, 1, -1],
    ],
)
def test_an_absurd_repair_leaves_the_robot_sound(repair):
    forged = Forged()
    forged.send([2, [repair]], REPAIRS_TAG)
    assert not forged.run(3) and not forged.failures
    forged.check_sound()


@pytest.mark.parametrize(
    "slot", ["repairs", "retracted", "identity", "sessions", "pin", "waypoint/a"]
)
def test_a_damaged_slot_is_reported(slot):
    journal, slots = solved_stores()["r0"]
    with pytest.raises(CoveyError, match="store is damaged"):
        Robot("r0", Settings(), 0, journal, slots | {slot: b"\xc1"})
