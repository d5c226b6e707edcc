"""A robot's ids name other keyframes than they did."""

import msgspec
import pytest

from protocol.team.memory.identity import COPY_SLOT
from protocol.team.status import SetAside
from tests.protocol.team import worlds
from tests.protocol.team.condensed.teams import frames, meet
from tests.protocol.team.month.front_ends import FrontEnd, gap, settle, worst_error
from tests.protocol.team.month.teams import ALL, lose_store, part, working_team
from tests.protocol.team.privacy.wire_audit import AuditedSimulator

METHODS = ["condensed", "accelerated"]


def drive_again(simulator, name):
    """Along a path of the same shape, so that the old closures all agree with each other."""
    front = FrontEnd(name, ord(name), (-9, -2, 1))
    front.stamp = 1000.0
    simulator.feed(name, front.drive(len(ALL)))
    return front


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("lost", "other"), ["ab", "ba"])
def test_measurements_to_a_lost_store_are_set_aside(method, lost, other):
    simulator, fronts, _ = working_team("ab", method=method, kind=AuditedSimulator)
    lose_store(simulator, lost)
    front = drive_again(simulator, lost)
    for name in None, other:
        if name:
            simulator.crash(name)
            simulator.boot(name)
        ending = settle(simulator)
        for status in ending.statuses.values():
            assert status.set_aside == (SetAside(lost, "lost store", 7 if lost == "b" else 8),)
            assert len(status.last_solve.members) == 1 or method == "accelerated"
        assert not any(each.separators for each in ending.estimates.values())
        assert method == "accelerated" or frames(ending) == {"a": "a", "b": "b"}
    simulator.feed(other, fronts[other].closures(ALL, front, ALL))
    ending = settle(simulator)
    assert worst_error(ending.estimates, front, fronts[other]) < 0.3
    assert not any(each.rejected for each in ending.statuses.values())


@pytest.mark.parametrize("method", METHODS)
def test_they_count_again_when_the_very_same_inputs_are_fed(method):
    simulator, fronts, inputs = working_team("abc", method=method, kind=AuditedSimulator)
    lose_store(simulator, "b")
    simulator.feed("b", inputs["b"][:10])
    assert settle(simulator).statuses["a"].set_aside
    simulator.feed("b", inputs["b"])
    ending = settle(simulator)
    assert not any(each.set_aside for each in ending.statuses.values())
    assert gap(ending.estimates) < 1e-3 and worst_error(ending.estimates, *fronts.values()) < 0.3
    lose_store(simulator, "b")
    drive_again(simulator, "b")
    assert settle(simulator).statuses["a"].set_aside == (SetAside("b", "lost store", 7),)


def test_a_stale_copy_of_the_measurements_is_not_used_while_their_maker_is_away():
    simulator, fronts, _ = working_team("ab", later="m")
    meet(simulator, ("b", "m"))
    part(simulator, "b")
    lose_store(simulator, "a")
    front = drive_again(simulator, "a")
    ending = meet(simulator, ("a", "m"))
    assert ending.statuses["a"].set_aside and ending.statuses["a"].last_solve.members == ("a",)
    meet(simulator, ("b", "m"))
    simulator.feed("b", fronts["b"].closures(ALL, front, ALL))
    ending = meet(simulator, *3 * [("b", "m"), ("a", "m")])
    assert ending.statuses["b"].measurements == 29 + 8 + 15
    assert worst_error(ending.estimates, front, fronts["b"]) < 0.3


def test_a_backup_keeps_the_measurements_to_the_keyframes_that_it_has():
    simulator, fronts, _ = working_team("ab")
    a, b, host = fronts["a"], fronts["b"], simulator.hosts["b"]
    backup = list(host.journal), host.slots | {COPY_SLOT: msgspec.msgpack.encode(True)}
    simulator.feed("b", b.drive(30))
    simulator.feed("a", a.closures(ALL, b, range(30, 60)))
    settle(simulator)
    lose_store(simulator, "b")  # The daemon starts on the new disk before the backup is put there.
    settle(simulator)
    lose_store(simulator, "b", *backup)
    del b.truth[30:]
    b.restart((20, 0, 0), new_session=True)
    simulator.feed("b", b.drive(30))
    ending = settle(simulator)
    assert ending.statuses["a"].set_aside == (SetAside("b", "lost store", 15),)
    assert frames(ending) == {"a": "a", "b": "a"} and not ending.statuses["b"].localised
    worlds.move(simulator, "a", "b", worlds.NEAR)
    simulator.feed("a", a.closures(ALL, b, range(30, 60)))
    assert worst_error(settle(simulator).estimates, a, b) < 0.3
