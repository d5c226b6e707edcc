"""An operator retracts a measurement or a mapping session, or retires a robot."""

import pytest
from msgspec.structs import replace

from protocol.graph.errors import BadInput
from protocol.solver.settings import SolverSettings
from protocol.team.settings import Settings
from protocol.team.status import SetAside
from tests.protocol.team import worlds
from tests.protocol.team.condensed.teams import meet
from tests.protocol.team.month.front_ends import gap, settle, worst_error
from tests.protocol.team.month.teams import ALL, operate, part, working_team
from tests.protocol.team.privacy.wire_audit import AuditedSimulator

pytestmark = pytest.mark.no_cover  # Long simulations, which tracing slows by more than half.

METHODS = ["condensed", "accelerated"]


def add_false(simulator, fronts, maker, other):
    false = replace(fronts[maker].closure(25, fronts[other], 4, trusted=True), pose=(6, -5, 2.8))
    simulator.feed(maker, [false])
    assert worst_error(settle(simulator).estimates, *fronts.values()) > 0.5
    return false


def id_of(simulator, name):
    """The false closure's."""
    listed = operate(simulator, name, "residuals", 500)()
    costs = [each.cost for each in listed if each.verdict in ("trusted", "accepted")]
    assert costs == sorted(costs, reverse=True)
    return next(each.id for each in listed if (each.source[1], each.target[1]) == (25, 4))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("maker", "other", "asked"), ["acc", "aca", "caa", "aaa", "bbb"])
def test_a_false_trusted_closure_is_retracted_while_a_robot_is_away(method, maker, other, asked):
    simulator, fronts, _ = working_team("abc", method=method, kind=AuditedSimulator)
    false, away = add_false(simulator, fronts, maker, other), "c" if asked != "c" else "a"
    part(simulator, away)
    operate(simulator, asked, "retract_measurement", id := id_of(simulator, asked))
    simulator.crash(asked)
    simulator.boot(asked)
    simulator.feed(maker, [false])
    settle(simulator)
    for name in set("abc") - {away}:
        worlds.move(simulator, name, away, worlds.NEAR)
    ending = settle(simulator)
    assert not any(each.rejected for each in ending.statuses.values())
    assert gap(ending.estimates, leave_out=[false]) < 1e-3
    assert [ending.statuses[name].retracted for name in (maker, other)] == [1, 1]
    operate(simulator, other, "retract_measurement", id, True)
    assert worst_error(settle(simulator).estimates, *fronts.values()) > 0.5


def test_a_retraction_is_carried_by_a_robot_that_it_does_not_concern():
    simulator, fronts, _ = working_team("abc")
    false = add_false(simulator, fronts, "a", "c")
    for name in "abc":
        part(simulator, name)
    operate(simulator, "c", "retract_measurement", id_of(simulator, "c"))
    ending = meet(simulator, *4 * [("b", "c"), ("a", "b")])
    assert gap(ending.estimates, leave_out=[false]) < 1e-2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("number", [0, 1])
def test_a_mapping_session_is_retracted_with_all_that_names_it(method, number):
    simulator, fronts, _ = working_team("ab", method=method, kind=AuditedSimulator)
    a, b = fronts.values()
    a.restart((4, 4, 1), new_session=True)
    simulator.feed("a", a.drive(30))
    simulator.feed("b", b.closures(ALL, a, range(30, 60)))
    settle(simulator)
    operate(simulator, "a", "retract_session", number)
    ending = settle(simulator)
    assert [each.id // 30 for each in ending.estimates["a"].keyframes] == 30 * [1 - number]
    assert ending.statuses["b"].retracted == 15 and not ending.statuses["b"].waiting_for
    assert ending.statuses["a"].localised == (number == 0)
    assert worst_error(ending.estimates, a, b) < 0.3
    with pytest.raises(BadInput, match="the only one left"):
        operate(simulator, "a", "retract_session", 1 - number)
    operate(simulator, "a", "retract_session", number, True)
    ending = settle(simulator)
    assert len(ending.estimates["a"].keyframes) == 60 and gap(ending.estimates) < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_a_retired_robot_no_longer_bends_the_map_and_is_not_waited_for(method):
    simulator, fronts, _ = working_team("abc", method=method, kind=AuditedSimulator)
    add_false(simulator, fronts, "c", "c")
    part(simulator, "c")
    simulator.feed("b", [replace(fronts["b"].closure(3, fronts["c"], 3), target=99)])
    operate(simulator, "a", "retire", "c")
    ending = settle(simulator)
    assert worst_error(ending.estimates, fronts["a"], fronts["b"]) < 0.1
    assert ending.statuses["b"].set_aside == (SetAside("c", "retired", 16),)
    assert not ending.statuses["b"].waiting_for and "c" not in ending.estimates["b"].separators
    operate(simulator, "b", "retire", "c", True)
    assert not settle(simulator).statuses["a"].set_aside


def test_a_team_leaves_lock_step_when_the_cause_is_retired():
    simulator, _, _ = working_team("abc")
    simulator.crash("c")
    simulator.mission.settings["c"] = Settings(SolverSettings("accelerated"), worlds.LINK)
    simulator.boot("c")
    assert worlds.go_on(simulator, 10).statuses["a"].method == "accelerated"
    part(simulator, "c")
    operate(simulator, "b", "retire", "c")
    assert settle(simulator).statuses["a"].method == "condensed"


@pytest.mark.parametrize(
    ("operation", "argument", "cause"),
    [
        ("retract_measurement", "xyz", "12 hexadecimal digits"),
        ("retract_measurement", "0" * 12, "holds no measurement"),
        ("retract_session", 1, "no mapping session 1"),
        ("retire", "a", "cannot retire itself"),
        ("retire", "z", "never heard of"),
    ],
)
def test_a_repair_of_nothing_is_refused(operation, argument, cause):
    simulator, _, _ = working_team("a")
    with pytest.raises(BadInput, match=cause):
        operate(simulator, "a", operation, argument)
