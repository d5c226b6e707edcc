"""Decides when a robot takes its next step, and keeps and publishes what the step leaves."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.keys import name_order
from protocol.graph.secret import Secret
from protocol.solver.block import Ending
from protocol.team import events
from protocol.team.condensed.placing import Circumstances
from protocol.team.condensed.publishing import store_items
from protocol.team.condensed.step import Result, Stepper, Task
from protocol.team.condensed.summary import Summary
from protocol.team.gossip.items import Measured, Store
from protocol.team.gossip.publications import Position, Publications
from protocol.team.gossip.stores import StoreWatch
from protocol.team.gossip.summaries import SummaryGossip
from protocol.team.limits import FAILURE_REST_SECONDS
from protocol.team.memory.state import Memory
from protocol.team.objects.memory import ObjectMemory
from protocol.team.settings import Settings
from protocol.team.snapshot import Snapshot
from protocol.team.status import RendezvousStatus, SolveStatus, SummaryStatus, Totals

METHOD = "condensed"
_ROUND_SECONDS = 0.5
"""The most rest between two steps that only answer others' summaries."""
_QUIET_SECONDS = 0.15
"""Summaries come together, some over several hops. A step waits for a pause this long in them..."""
_LONGEST_WAIT = 3.0
"""...but no longer than this, on a slow radio."""
_PAUSE_SECONDS = 3.0
"""With no new measurement for this long, the summaries are made exact."""


@dataclass
class _Work:
    began_at: float
    seen: tuple[int, int]
    coarse: bool
    result: Result | Exception | None = None


class Rounds:
    def __init__(
        self,
        settings: Settings,
        secret: Secret,
        memory: Memory,
        objects: ObjectMemory,
        publications: Publications,
        gossip: SummaryGossip,
        stores: StoreWatch,
        known: Collection[str],
        reported: list[events.Event],
    ) -> None:
        """`known` are the robots that have been discovered, as that changes."""
        self.totals, self._known = Totals(), known
        self._settings, self._secret, self._events = settings, secret, reported
        self._memory, self._objects, self._graph = memory, objects, memory.graph
        self._held, self._gossip, self._stores = publications.held, gossip, stores
        self._stepper = Stepper(self._graph.name, settings.solver)
        self._summaries: dict[str, tuple[Position, Summary]] = {}
        """Only the work reads and writes this, and the `_stepper`."""
        self._work: _Work | None = None
        self._result: Result | None = None
        self._last: SolveStatus | None = None
        self._error: str | None = None
        self._solved = 0, 0
        """The changes to the graph and to the others' summaries, as last solved."""
        self._again = self._coarse = False
        """The last step published a version, or failed. And: it left the summary rough."""
        self._arrivals = self._meetings = self._versions = 0
        self._ended_at = self._last_at = self._arrived_at = self._news_at = -math.inf
        self._due_at: float | None = None
        self._began_at: float | None = None
        self._establish_at = math.inf

    @property
    def busy(self) -> bool:
        return self._work is not None

    @property
    def due(self) -> bool:
        news = self._changes() != self._solved or self._again or self._coarse
        news |= self._establish_at < math.inf
        return news and bool(self._graph.trajectory)

    def postpone(self) -> None:
        """No step may begin, so none is waited for."""
        self._due_at = None

    def interrupt(self) -> None:
        """Another method has solved in the meantime."""
        self._again, self._last, self._due_at = True, None, None

    def deadline(self, now: float) -> float:
        return self._next_at() if self._due_at is not None and not self.busy else math.inf

    def collect(self, now: float) -> None:
        if (work := self._work) is None or work.result is None:
            return
        self._work, self._ended_at, self._again = None, now, True
        if isinstance(work.result, Exception):
            self._error = str(work.result) or type(work.result).__name__
            self._events.append(events.Failed(self._error))
            return
        result, frame = work.result, self._memory.solved.frame
        self._result, self._error, self._solved = result, None, work.seen
        self._again, self._coarse = result.new_version, work.coarse and len(result.members) > 1
        self._establish_at = now + result.wait if result.wait else math.inf
        self._memory.keep(result.solved)
        self._memory.repairs.retract_measurements(result.outvoted)
        if result.items:
            self._gossip.publish(result.items, now)
        self._versions += result.new_version
        self.totals += Totals(epochs=1, rounds=result.new_version, summaries=result.new_version)
        if result.solved.frame != frame:
            self._events.append(events.FrameChanged(result.solved.frame))
        self._events.append(events.Moved())
        if not result.new_version or self._last is None:
            ending: Ending = "converged" if result.converged else "stalled"
            figures = self._versions, 0, result.cost, now - work.began_at
            self._last = SolveStatus(self._version(), result.members, METHOD, ending, *figures)
            self._last_at = now
            self._events.append(events.SolveEnded(self._last))

    def poll(self, now: float) -> Callable[[], None] | None:
        """The next step, if it is time for one."""
        if self._gossip.changes != self._arrivals:
            self._arrivals, self._arrived_at = self._gossip.changes, now
        if self.busy or not self.due:
            return None
        if self._due_at is None:
            self._due_at = now
        return self._begin(now) if now >= self._next_at() else None

    def last_solve(self, now: float) -> SolveStatus | None:
        if self._last and self._gossip.spent:
            return replace(self._last, result="out of budget", seconds_ago=now - self._last_at)
        return self._last and replace(self._last, seconds_ago=now - self._last_at)

    def status(self) -> RendezvousStatus | None:
        if not self.busy and not (self._again and self._result and not self._error):
            return None
        members = self._result.members if self._result else (self._graph.name,)
        return RendezvousStatus(self._version(), members, METHOD, "summaries", self._versions, None)

    def summaries(self, now: float) -> Iterator[SummaryStatus]:
        for name in sorted(filter(self._counts, self._held), key=name_order):
            head, at = self._held[name].head, self._held[name].published_at
            yield SummaryStatus(name, head.version if head else 0, None if at is None else now - at)

    def waiting_for(self, now: float) -> Iterator[str]:
        if self._error:
            yield f"another try, as the last solve failed: {self._error}"
        for name in self._gossip.spent:
            yield f"another meeting with {name}, as this one used up its byte budget"
        for name in sorted(self._result.unheard if self._result else (), key=name_order):
            if name not in self._graph.shared:
                yield f"the summary of {name}"

    def summary_edges(self) -> dict[str, RelativePoses]:
        held = self._summaries.items()
        return {name: each.edges(each.planar).isotropic() for name, (_, each) in held}

    def has_news_for(self, name: str) -> bool:
        """Whether something that the two share cannot be solved until they meet."""
        return self._result is None or name in self._result.unheard

    def _counts(self, robot: str) -> bool:
        """Whether its summary is to be used."""
        exclusions, told = self._memory.repairs.exclusions, self._held[robot].single(Store)
        lost = told is not None and exclusions.is_lost(robot, told.store)
        return robot == self._graph.name or not (lost or robot in exclusions.retired)

    def _changes(self) -> tuple[int, int]:
        return self._graph.changes.total(), self._gossip.changes

    def _version(self) -> str:
        own = self._held.get(self._graph.name)
        return f"{self._graph.name}/{own.head.version if own and own.head else 0}"

    def _next_at(self) -> float:
        changes, rest = self._changes(), self._settings.rendezvous.interval
        if self._error:
            return self._ended_at + rest + FAILURE_REST_SECONDS
        if changes == self._solved and not self._again:
            paused_at = self._news_at + _PAUSE_SECONDS if self._coarse else math.inf
            return max(min(paused_at, self._establish_at), self._ended_at)
        if changes[0] == self._solved[0]:
            rest = min(rest, _ROUND_SECONDS)
        assert self._due_at is not None
        ready = max(self._due_at, self._ended_at + rest)
        quiet = math.inf if self._gossip.arriving else self._arrived_at + _QUIET_SECONDS
        return min(max(ready, quiet), ready + _LONGEST_WAIT)

    def _begin(self, now: float) -> Callable[[], None]:
        graph, changes = self._graph, self._changes()
        own_news = changes[0] != self._solved[0]
        if own_news and self._result is not None:
            self._news_at = now
        if own_news or self._gossip.meetings != self._meetings:
            self._versions, self._meetings = 0, self._gossip.meetings
        snapshot = Snapshot.of(self._memory, self._objects, self._secret)
        made = {name: each.made.records(0, len(each.made)) for name, each in graph.shared.items()}
        changed = {
            name: (each.position, list(each.items.values()), each.relay)
            for name, each in self._held.items()
            if name not in self._summaries or self._summaries[name][0] != each.position
        }
        away = frozenset(name for name in snapshot.shared if name not in self._gossip)
        planar, only_moves = graph.planar, not (own_news or self._again or self._coarse)
        work = self._work = _Work(now, changes, coarse=False)
        memory, counted = self._memory, set(filter(self._counts, self._held))
        seconds = 0.0 if self._began_at is None else now - self._began_at
        lowest = graph.name == min([graph.name, *graph.shared, *self._known], key=name_order)
        of_frame = away, lowest, memory.pin, seconds, bool(memory.waypoints.by_name)
        store, repairs = (memory.identity.store, self._stores.fingerprint), memory.repairs.changes
        self._due_at, self._began_at = None, now

        def run() -> None:
            try:
                for name, (position, items, relay) in changed.items():
                    before = self._summaries[name][1] if name in self._summaries else None
                    summary = Summary((item for _, item in items), relay, before)
                    self._summaries[name] = position, summary
                    if (
                        name != graph.name
                        and before
                        and before.head
                        and len(summary.of(Measured)) > len(before.of(Measured))
                    ):
                        self._news_at, self._versions = now, 0
                summaries = {n: each for n, (_, each) in self._summaries.items() if n in counted}
                own = summaries.pop(graph.name, None) or Summary((), self._settings.solver.relay)
                work.coarse = now < self._news_at + _PAUSE_SECONDS
                given = Circumstances(snapshot, summaries, own, *of_frame)
                task = Task(planar, made, given, work.coarse, self._versions, repairs)
                result = (self._stepper.move if only_moves else self._stepper.step)(task)
                if result.items:
                    result.items[:0] = store_items(*store, own)
                work.result = result
            except Exception as error:  # Whatever a neighbour's numbers provoke, the robot goes on.
                work.result = error

        return run
