"""Epochs that cannot run, or keep failing, show in the status of every robot that they concern."""

import math
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import msgpack
import pytest

from agent.swarm.mission import Mission, Radio
from agent.swarm.simulator import Simulator
from protocol.solver.settings import SolverSettings
from protocol.solver.sweeps import accelerated, conjugate, refinement
from protocol.team.epochs import epoch, messages
from protocol.team.epochs.failures import Failures
from protocol.team.epochs.messages import Abort, Cause, Reason
from protocol.team.gossip.messages import FIRST_ABILITIES, Have
from protocol.team.inputs import Measurement
from protocol.team.link import wire
from protocol.team.settings import RendezvousSettings, Settings
from tests.protocol.team import worlds
from tests.protocol.team.wiretap import STREAMS, decode_batch

TRIANGLE = [(0, 1), (1, 2), (0, 2)]


class OddOneOut(Simulator):
    """One robot runs under `change`, a context that alters the code, while `odd` names it."""

    def __init__(self, graph, odd, change, settings=worlds.LOCK_STEP):
        self.odd, self._change = odd, change
        super().__init__(worlds.mission_of(graph, worlds.all_at_once(graph), settings))

    def _as(self, name):
        return self._change() if name == self.odd else nullcontext()

    def boot(self, name):
        with self._as(name):
            super().boot(name)

    def poll(self, name):
        with self._as(name):
            super().poll(name)

    def _deliver(self, sender, receiver, packet):
        with self._as(receiver):
            super()._deliver(sender, receiver, packet)

    def on_event(self, name, event):
        pass


def other_step_share():
    return patch.object(refinement, "STEP_SHARE", 0.02)


def broken_solver():
    return patch.object(accelerated, "fix_gauge", side_effect=MemoryError("12.5 m is too far"))


@pytest.fixture
def undeclared(monkeypatch):
    """As if the steps differed by code that the fingerprint does not cover."""
    monkeypatch.setattr(messages, "fingerprint", lambda: "alike")


def test_today_takes_the_steps_of_the_first_release():
    """If this fails, a constant changed that released daemons hold too: they would be shut out."""
    assert set(FIRST_ABILITIES) <= set(STREAMS.abilities)
    assert epoch._HEADER_BYTES == 32, "it decides how many rounds a budget pays for"


@pytest.mark.parametrize("odd", ["r0", "r2"])
def test_a_robot_with_other_steps_is_named_and_the_rest_solve_without_it(odd):
    simulator = OddOneOut(worlds.random_team(0, pairs=TRIANGLE), odd, other_step_share)
    statuses = simulator.run(overtime=5).statuses
    others = tuple(name for name in statuses if name != odd)
    for name, status in statuses.items():
        named = [failure.split(":")[0] for failure in status.failures]
        assert named == [f"no epoch can run with {n}" for n in (others if name == odd else [odd])]
        assert status.last_solve.members == ((odd,) if name == odd else others)
        assert status.last_solve.result == "converged" and not status.settled


def test_the_team_is_whole_again_once_the_steps_agree():
    graph = worlds.random_team(0, pairs=TRIANGLE)
    simulator = OddOneOut(graph, "r1", other_step_share)
    simulator.run(overtime=5)
    simulator.odd = None
    simulator.crash("r1")
    simulator.boot("r1")
    ending = worlds.go_on(simulator, 10)
    assert not any(each.failures for each in ending.statuses.values())
    assert worlds.gap(graph, ending.estimates) < 1e-3


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("odd", ["r0", "r1", "r2"])
@pytest.mark.parametrize(
    ("module", "constant", "value"),
    [
        (refinement, "STEP_SHARE", 1e-6),
        (refinement, "_MAX_ROUNDS", 0),
        (conjugate, "MAX_ROUNDS", 2),
    ],
)
def test_other_steps_that_nobody_declared_show_after_the_first_epoch(
    undeclared, module, constant, value, odd, robust
):
    settings = Settings(SolverSettings("accelerated", robust=robust), worlds.LINK)
    graph = worlds.random_team(1, keyframes=40, pairs=TRIANGLE)
    simulator = OddOneOut(graph, odd, lambda: patch.object(module, constant, value), settings)
    for status in simulator.run(overtime=1.5).statuses.values():
        assert any("took different solver steps" in each for each in status.failures)
        assert not status.settled


def test_a_robot_solves_its_own_closures_while_epochs_fail(undeclared):
    graph = worlds.random_team(2, robots=2)
    simulator = OddOneOut(graph, "r1", lambda: patch.object(conjugate, "MAX_ROUNDS", 2))
    simulator.run(overtime=5)
    simulator.feed("r0", [Measurement(0, 19, (7, 0, 0), 1e12, 1e12, trusted=True)])
    ending = simulator.run(overtime=simulator.now + 30)
    first, *_, last = ending.estimates["r0"].keyframes
    assert math.dist(first.pose[:3], last.pose[:3]) == pytest.approx(7, abs=1e-3)
    assert ending.statuses["r0"].failures


def test_a_solvers_error_is_named_across_hops_and_its_text_stays_at_home():
    statuses = OddOneOut(worlds.random_team(3), "r2", broken_solver).run(overtime=5).statuses
    assert statuses["r0"].failures[0].endswith("the solver of r2 failed; see the status there")
    assert all(each.endswith("failed: 12.5 m is too far") for each in statuses["r2"].failures)
    assert statuses["r2"].failures


def test_meetings_that_are_too_short_show_from_the_third_until_one_is_long_enough():
    graph = worlds.random_team(4, robots=2)
    inputs = worlds.all_at_once(graph, in_range=False)
    simulator = Simulator(
        worlds.mission_of(graph, inputs, worlds.LOCK_STEP, radio=Radio(delay=0.2))
    )

    def meet(seconds):
        worlds.move(simulator, "r0", "r1", worlds.NEAR)
        simulator.script(simulator.now + seconds, lambda: worlds.move(simulator, "r0", "r1", 99))
        return worlds.go_on(simulator, seconds + 10).statuses["r0"].failures

    assert [meet(5), meet(5)] == [(), ()]
    assert meet(5) == ("the last 3 epochs with r1 failed: r0 lost its link with r1",)
    assert meet(200) == ()


@pytest.mark.parametrize(("budget", "failing"), [(1024, True), (30_000, False)])
def test_a_budget_is_a_failure_only_if_it_pays_for_no_step(budget, failing):
    graph = worlds.random_team(5, robots=2)
    mission = worlds.mission_of(graph, worlds.all_at_once(graph))
    frugal = Settings(worlds.ACCELERATED, worlds.LINK, RendezvousSettings(byte_budget=budget))
    simulator = Simulator(replace(mission, settings=dict.fromkeys(graph.robots, frugal)))
    for status in simulator.run(overtime=10).statuses.values():
        assert len(status.failures) == failing
        assert all("raise rendezvous.byte_budget" in each for each in status.failures)


def test_a_budget_that_runs_out_while_a_message_arrives_is_no_disagreement():
    class SlowToPoll(Simulator):
        """As in a daemon, r1 takes in packets between the end of its work and its next poll."""

        busy_until = 0.0

        def poll(self, name):
            robot = self.hosts[name].robot
            if name != "r1":
                super().poll(name)
            elif self.now >= self.busy_until:
                with patch.object(robot, "poll", partial(self._work_and_wait, robot.poll)):
                    super().poll(name)

        def _work_and_wait(self, poll, now):
            if (output := poll(now)).work:
                output.work()
                self.busy_until = now + 0.03
                self._schedule(self.busy_until, partial(self.poll, "r1"))
            return replace(output, work=None)

    graph = worlds.random_team(5, 4, 8, True, [(0, 1), (0, 2), (1, 2), (1, 3)], shared=1)
    frugal = Settings(
        SolverSettings("accelerated", robust=False), worlds.LINK, RendezvousSettings(1194)
    )
    ending = SlowToPoll(worlds.mission_of(graph, worlds.all_at_once(graph), frugal)).run(overtime=5)
    assert ending.statuses["r1"].last_solve.result == "out of budget"
    assert not any(each.dropped for each in ending.statuses.values())


@pytest.mark.parametrize("budget", [None, 10**6])
def test_a_neighbour_that_ends_each_epoch_with_no_reason_is_named(budget):
    settings = Settings(worlds.ACCELERATED, worlds.LINK, RendezvousSettings(budget))
    simulator = OddOneOut(worlds.random_team(3, robots=2), "r1", broken_solver, settings)
    send = simulator.hosts["r1"].robot._neighbours.links["r0"].send
    simulator.hosts["r1"].robot._neighbours.links["r0"].send = lambda message, purpose: send(
        Abort(message.epoch) if isinstance(message, Abort) else message, purpose
    )
    (failure,) = simulator.run(overtime=8).statuses["r0"].failures
    assert "r1 ended it or passed its end on, and gave no cause" in failure


def test_a_fault_outlasts_the_link_but_not_a_long_absence():
    simulator = OddOneOut(worlds.random_team(3, robots=2), "r1", broken_solver)
    simulator.run(overtime=1.5)
    simulator.crash("r1")
    assert "the solver of r1 failed" in simulator.run(overtime=300).statuses["r0"].failures[0]
    assert not simulator.run(overtime=700).statuses["r0"].failures


def test_a_long_wait_shows_before_the_epoch_is_given_up():
    class Hung(Simulator):
        def poll(self, name):
            with (
                patch("protocol.team.epochs.epoch.Epoch.advance") if name == "r1" else nullcontext()
            ):
                super().poll(name)

    graph = worlds.random_team(6, robots=2)
    simulator = Hung(
        worlds.mission_of(graph, worlds.all_at_once(graph), worlds.LOCK_STEP, held=True)
    )
    (wait,) = simulator.run(overtime=60).statuses["r0"].waiting_for
    assert wait.startswith("a solver message from r1, for ")
    failures = simulator.run(overtime=610).statuses["r0"].failures
    assert failures[0].endswith("r0 gave up waiting for a solver message from r1")


def test_messages_of_the_first_release_and_of_a_later_one_are_read():
    later = [[10, 0, b"", "9.0", ["more/1"], "new"], [24, ["a", 1], [99, "a", None, "new"], "new"]]
    first, bare, have, abort = decode_batch(msgpack.packb([[10, 0, b""], [24, ["a", 1]], *later]))
    assert (first.version, bool(STREAMS.agree(first.abilities))) == ("0.1.0", True)
    assert (have.version, bool(STREAMS.agree(have.abilities))) == ("9.0", False)
    assert bare == Abort(("a", 1))
    failures = Failures("b")
    for _ in range(3):
        failures.note(["a"], abort.reason)
    assert "a ended it, for a cause new to this Covey" in next(failures.describe())


@pytest.mark.parametrize(
    "message",
    [
        [10, 0, b"", "x" * 65],
        [10, 0, b"", "0.2\x1b[2J"],
        [10, 0, b"", "0.2", ["a/1"] * 65],
        [24, ["a", 1], [int(Cause.ERROR), "{robot}"]],
    ],
)
def test_a_greeting_or_reason_past_its_limits_is_refused(message):
    with pytest.raises(wire.Refused, match="malformed"):
        decode_batch(msgpack.packb([message]))


def test_a_second_greeting_on_one_link_is_refused():
    simulator = Simulator(Mission(dict.fromkeys("ab", Settings()), {}))
    worlds.go_on(simulator, 3)
    simulator.hosts["b"].robot._neighbours.send("a", Have(0, b"", "9.0", ()))
    simulator.poll("b")
    status = worlds.go_on(simulator, 3).statuses["a"]
    assert (status.dropped, status.failures) == ({"malformed": 1}, ())


def test_a_finished_epoch_clears_only_the_neighbours_that_were_in_it():
    failures = Failures("a")
    failures.note(["b", "c"], Reason(Cause.OUT_OF_STEP, "a", "c"))
    failures.clear(["b"])
    assert failures.lasting == {"c"}
