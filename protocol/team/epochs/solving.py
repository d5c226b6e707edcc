"""Decides when a solve is due, sees each epoch through, and keeps what it leaves."""

import math
from collections.abc import Callable, Iterator, Set
from random import Random

import numpy as np
from msgspec.structs import replace

from protocol.graph.secret import Secret
from protocol.solver.team import OutOfStep, ProtocolViolation
from protocol.team import events
from protocol.team.epochs.epoch import Epoch
from protocol.team.epochs.failures import Failures
from protocol.team.epochs.messages import Attendee, Cause, Reason
from protocol.team.epochs.rendezvous import Gathering, Rendezvous
from protocol.team.gossip.measurements import MeasurementGossip
from protocol.team.limits import FAILURE_REST_SECONDS
from protocol.team.link.neighbours import Neighbours
from protocol.team.memory.solved import Solved
from protocol.team.memory.state import Memory
from protocol.team.objects.memory import ObjectMemory
from protocol.team.settings import Settings
from protocol.team.snapshot import Snapshot
from protocol.team.status import RendezvousStatus, SolveStatus, Totals

STALL_SECONDS = 600.0
"""How long an epoch waits for one message from a neighbour that is still linked."""
_LONG_WAIT_SECONDS = 30.0
"""A wait for one message that the status tells of: longer than most graphs take to factorise."""
_UNMOVED = 1e-4
"""In metres and radians: a step so small is no news for absent neighbours."""


class Solving:
    def __init__(
        self,
        settings: Settings,
        random: Random,
        secret: Secret,
        memory: Memory,
        objects: ObjectMemory,
        neighbours: Neighbours,
        gossip: MeasurementGossip,
        reported: list[events.Event],
    ) -> None:
        self._settings, self._memory, self._neighbours = settings, memory, neighbours
        self._graph, self._events, self._secret = memory.graph, reported, secret
        self._objects, self._gossip = objects, gossip
        name = self._graph.name
        self._failures = Failures(name)
        self.rendezvous = Rendezvous(
            name, settings.solver, random, neighbours.send, self._introduce, self._failures
        )
        self._error: str | None = None
        self._logged: set[str] = set()
        """Those whose lasting failures have been reported."""
        self._totals = Totals()
        self._last: SolveStatus | None = None
        self._epoch: Epoch | None = None
        self._gathering: Gathering | None = None
        self._company: tuple[str, ...] = ()
        self._repairs = self._repairs_seen = 0
        """Their count of changes: as last solved with all neighbours, and as this epoch saw it."""
        self._go_alone = False
        """Epochs with others get nowhere, so the robot's own news is solved alone."""
        # The graph's counts of changes: as the running epoch saw them, and as last solved.
        self._seen: dict[str, int] = {}
        self._solved: dict[str, int] = {self._graph.name: 0}
        self._began_at = self._advanced_at = self._ended_at = self._rest_until = -math.inf

    @property
    def due(self) -> bool:
        """Something is new or unsolved, in the robot's own graph or with a linked neighbour."""
        partners = self._partners()
        news = any(map(self.has_news_for, partners | {self._graph.name}))
        return news or not partners.isdisjoint(self._failures.lasting)

    def has_news_for(self, name: str) -> bool:
        return self._solved.get(name) != self._graph.changes[name]

    @property
    def active(self) -> bool:
        return bool(self._epoch or self.rendezvous.current or self.rendezvous.invited)

    def deadline(self, now: float) -> float:
        if self._epoch is not None:
            return math.inf if self._epoch.busy else self._advanced_at + STALL_SECONDS
        return min(
            self.rendezvous.deadline, self._rest_until if self._rest_until > now else math.inf
        )

    def poll(self, now: float) -> Callable[[], None] | None:
        """The next piece of heavy work, if there is one."""
        if self._epoch is not None and not self._epoch.busy:
            self._collect(self._epoch, now)
        if self._epoch is None or self._gathering is self.rendezvous.current:
            idle = self.rendezvous.current is None
            alone, self._go_alone = self._go_alone and self.has_news_for(self._graph.name), False
            wanted = alone or (idle and now >= self._rest_until and self.due)
            partners: Set[str] = set() if self._epoch or alone else self._partners()
            self.rendezvous.poll(now, partners, wanted)
        self._failures.age(now, self._neighbours.linked)
        if (lasting := self._failures.lasting) - self._logged:
            self._events += map(events.Failing, self.failures())
        self._logged = lasting
        if self._epoch is None:
            self._begin(now)
        if self._epoch is None or self._epoch.busy or not self._epoch.can_advance:
            return None
        self._epoch.busy, self._advanced_at = True, now
        return self._epoch.advance

    def totals(self) -> Totals:
        totals = replace(self._totals)
        if self._epoch is not None:
            self._count(totals, self._epoch)
        return totals

    def last_solve(self, now: float) -> SolveStatus | None:
        return self._last and replace(self._last, seconds_ago=now - self._ended_at)

    def status(self) -> RendezvousStatus | None:
        if self._epoch is not None:
            plan, team = self._epoch.plan, self._epoch.team
            progress = team.stage, team.rounds, _finite(team.change)
            return RendezvousStatus(str(plan.epoch), tuple(team.members), plan.method, *progress)
        if forming := self.rendezvous.current:
            method = self._settings.solver.lock_step_method
            return RendezvousStatus(str(forming.epoch), (), method, "forming", 0, None)
        return None

    def failures(self) -> Iterator[str]:
        return self._failures.describe()

    def waiting_for(self, now: float) -> Iterator[str]:
        if self._error:
            yield f"another try, as the last solve failed: {self._error}"
        if self._last and self._last.result == "out of budget":
            yield "another epoch, as the last one used up its byte budget"
        epoch, waited = self._epoch, now - self._advanced_at
        if epoch and not epoch.busy and epoch.awaited and waited > _LONG_WAIT_SECONDS:
            yield f"a solver message from {epoch.awaited[0]}, for {waited:.0f} s now"

    def _partners(self) -> set[str]:
        """Linked neighbours with measurements to solve, which have been exchanged."""
        return self.rendezvous.able & {
            peer for peer in self._gossip.exchanged if self._separators(peer)
        }

    def _separators(self, neighbour: str) -> int:
        """How many of this robot's keyframes and objects its measurements to a neighbour name."""
        if not self._memory.repairs.exclusions.retired.isdisjoint((neighbour, self._graph.name)):
            return 0
        matched = len(self._objects.matches.get(neighbour, ()))
        return len(self._graph.shared[neighbour].separators) + matched

    def _introduce(self, neighbours: tuple[str, ...]) -> Attendee:
        graph, solved = self._graph, self._memory.solved
        return Attendee(
            name=graph.name,
            neighbours=neighbours,
            frame=solved.frame,
            solved=len(solved.own.ids) > 0,
            planar=graph.planar,
            separators=sum(map(self._separators, neighbours)),
            byte_budget=self._settings.rendezvous.byte_budget,
        )

    def _begin(self, now: float) -> None:
        gathering = self.rendezvous.current
        if gathering is None or gathering.plan is None:
            return
        members = tuple(sorted(each.name for each in gathering.plan.attendees))
        regrouped = members != self._company and (len(members) > 1 or not self._company)
        # Verdicts from before a repair, or on a session that is unplaced, may be wrong.
        memory = self._memory
        regrouped |= memory.repairs.changes != self._repairs or len(memory.frames.runs) > 1
        self._repairs_seen = memory.repairs.changes
        snapshot = Snapshot.of(self._memory, self._objects, self._secret)
        self._epoch = Epoch(gathering.plan, gathering.inbox, snapshot, regrouped, self._secret)
        self._gathering, self._began_at = gathering, now
        names = gathering.neighbours | {self._graph.name}
        self._seen = {name: self._graph.changes[name] for name in names}
        if self._epoch.planar and not self._graph.planar:
            self._epoch = None  # The graph left the plane while the epoch was forming.
            self.rendezvous.abort(Cause.REGROUPED)
            self._rest_until = now + self._settings.rendezvous.interval

    def _collect(self, epoch: Epoch, now: float) -> None:
        """Send what the solver has said, and conclude the epoch if it is over."""
        gathering, whole = self._gathering, False
        assert gathering is not None
        if gathering is self.rendezvous.current:
            for peer, values in epoch.drain():
                self._neighbours.send(peer, values)
            epoch.check_steps(lambda peer: self.rendezvous.is_in(peer, gathering))
            if not epoch.ended and now < self._advanced_at + STALL_SECONDS:
                return
            if whole := epoch.outcome is not None and not (epoch.error or epoch.out_of_budget):
                self.rendezvous.finish()
            else:
                self.rendezvous.abort(*_cause(epoch))
        self._conclude(epoch, gathering, now, whole)

    def _conclude(self, epoch: Epoch, gathering: Gathering, now: float, whole: bool) -> None:
        self._epoch = None
        self._count(self._totals, epoch)
        self._rest_until = now + self._settings.rendezvous.interval
        if (solved := epoch.last_whole_step()) is not None:
            self._keep(solved)
        if isinstance(epoch.error, ProtocolViolation):
            self._neighbours.dropped["malformed"] += 1
        spent = gathering.ran_out_of_budget
        if epoch.error is not None:
            self._error = self._failures.error = str(epoch.error) or type(epoch.error).__name__
            self._events.append(events.Failed(self._error))
            self._rest_until += FAILURE_REST_SECONDS
        elif whole or epoch.out_of_budget:
            spent = self._report(epoch, now).result == "out of budget"
        if starved := spent and solved is None:
            reason = gathering.reason or Reason(Cause.BUDGET, self._graph.name)
            self._failures.note(gathering.neighbours, reason)
        elif whole or spent:
            self._failures.clear(gathering.neighbours)
        self._go_alone = starved or not gathering.neighbours.isdisjoint(self._failures.lasting)

    def _report(self, epoch: Epoch, now: float) -> SolveStatus:
        team, outcome = epoch.team, None if epoch.out_of_budget else epoch.outcome
        self._last = SolveStatus(
            epoch=str(epoch.plan.epoch),
            members=tuple(team.members),
            method=epoch.plan.method,
            result=outcome.result if outcome else "out of budget",
            rounds=team.rounds,
            reductions=team.reductions,
            cost=_finite(outcome.solution.cost) if outcome else None,
            seconds=now - self._began_at,
        )
        self._error, self._ended_at = None, now
        self._events.append(events.SolveEnded(self._last))
        if self._last.result != "out of budget":
            self._solved |= self._seen
        if len(team.members) > 1 or not self._company:
            self._company = tuple(sorted(team.members))
        if self._graph.shared.keys() <= team.members.keys():
            self._repairs = self._repairs_seen
        return self._last

    def _keep(self, solved: Solved) -> None:
        frame, before = self._memory.solved.frame, self._graph.trajectory.poses().copy()
        self._memory.keep(solved)
        if solved.frame != frame:
            self._events.append(events.FrameChanged(solved.frame))
        self._events.append(events.Moved())
        step = np.abs(self._graph.trajectory.poses() - before).max(initial=0.0)
        if solved.frame != frame or step > _UNMOVED:
            self._solved = {self._graph.name: self._solved[self._graph.name]}

    def _count(self, totals: Totals, epoch: Epoch) -> None:
        team = epoch.team
        totals.epochs += 1
        totals.rounds += team.rounds
        totals.reductions += team.reductions
        if team.parent is None and team.children:
            totals.led_epochs += 1
            totals.led_rounds += team.rounds
            totals.led_reductions += team.reductions


def _cause(epoch: Epoch) -> tuple[Cause, str | None]:
    """Why this robot ends an epoch early, and the neighbour that it concerns."""
    if isinstance(epoch.error, OutOfStep):
        return Cause.OUT_OF_STEP, epoch.error.neighbour
    if epoch.error is not None:
        return Cause.ERROR, None
    if epoch.out_of_budget:
        return Cause.BUDGET, None
    return Cause.SILENCE, epoch.awaited[0] if epoch.awaited else None


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
