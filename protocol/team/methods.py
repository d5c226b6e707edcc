"""Runs the method that a robot's team can use: condensed, or else one of the lock-step ones."""

from collections.abc import Callable, Iterator, Mapping
from random import Random

from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.secret import Secret
from protocol.team.condensed.rounds import METHOD, Rounds
from protocol.team.epochs.solving import Solving
from protocol.team.events import Event, MethodChanged
from protocol.team.gossip.fallback import FALLBACK, Fallback
from protocol.team.gossip.items import Anchor
from protocol.team.gossip.measurements import MeasurementGossip
from protocol.team.gossip.publications import Publications
from protocol.team.gossip.repairs import REPAIRS, RepairGossip
from protocol.team.gossip.stores import StoreWatch
from protocol.team.gossip.summaries import SummaryGossip
from protocol.team.gossip.summary_messages import SUMMARIES
from protocol.team.link.neighbours import Neighbours
from protocol.team.link.streams import Stream
from protocol.team.memory.state import Memory
from protocol.team.objects.memory import ObjectMemory
from protocol.team.settings import Settings
from protocol.team.status import SummaryStatus, Totals


class Methods:
    def __init__(
        self,
        settings: Settings,
        random: Random,
        secret: Secret,
        memory: Memory,
        objects: ObjectMemory,
        slots: Mapping[str, bytes],
        neighbours: Neighbours,
        gossip: MeasurementGossip,
        events: list[Event],
    ) -> None:
        self._solver, self._neighbours, self._events = settings.solver, neighbours, events
        self._graph, self._objects, self._measurements = memory.graph, objects, gossip
        self._condensed = settings.solver.method == METHOD
        self._epochs = Solving(
            settings, random, secret, memory, objects, neighbours, gossip, events
        )
        # A robot on a lock-step method leaves these slots as they are, and sends nothing of them.
        slots = slots if self._condensed else {}
        self._fallback = Fallback(memory.graph.name, slots, neighbours)
        self._publications = Publications(slots)
        self._summaries = SummaryGossip(
            settings, random, memory, self._publications, neighbours, gossip
        )
        if memory.is_fresh_copy:
            self._summaries.withdraw_all()
        stores = StoreWatch(memory, self._publications.held, neighbours, gossip)
        self._repairs, self._repair_gossip = (
            memory.repairs,
            RepairGossip(memory, stores, neighbours),
        )
        self._rounds = Rounds(
            settings,
            secret,
            memory,
            objects,
            self._publications,
            self._summaries,
            stores,
            neighbours.links,
            events,
        )
        self.lock_step = not self._condensed or bool(self._causes)

    def attach(self, epochs: Stream) -> None:
        self._neighbours.attach(epochs, self._epochs.rendezvous)
        self._neighbours.attach(REPAIRS, self._repair_gossip)
        if self._condensed:
            self._neighbours.attach(FALLBACK, self._fallback)
            self._neighbours.attach(SUMMARIES, self._summaries)

    @property
    def in_use(self) -> Solving | Rounds:
        return self._epochs if self.lock_step else self._rounds

    @property
    def name(self) -> str:
        return self._solver.lock_step_method if self.lock_step else METHOD

    @property
    def reason(self) -> str | None:
        if not (causes := self._causes):
            return None
        return (
            f"the team has fallen back, as {', '.join(causes)} cannot use {METHOD}: "
            f'upgrade Covey there, and set solver.method = "{METHOD}"'
        )

    @property
    def working(self) -> bool:
        return self._epochs.active or self._rounds.busy

    def summary_edges(self) -> dict[str, RelativePoses]:
        """Of the summaries last solved with. Only for work that takes the solver's turn."""
        return {} if self.lock_step else self._rounds.summary_edges()

    def charge(self, peer: str, size: int) -> bool:
        """Count bytes against the meeting's budget, or say that they do not fit."""
        return self._summaries.charge(peer, size)

    def knows(self, robot: str) -> bool:
        others = self._publications.held, self._graph.shared, self._fallback.causes(set())
        return robot == self._graph.name or any(robot in each for each in others)

    def collect(self, now: float) -> None:
        """Keep what a step has left. Before each `poll`."""
        if self._condensed:
            self._rounds.collect(now)
            self._choose()

    def poll(self, now: float, held: bool) -> Callable[[], None] | None:
        """The next piece of heavy work, if there is one."""
        self._repair_gossip.poll(now, self.lock_step)
        if not self.lock_step:
            self._summaries.poll(now)
        if held or self._rounds.busy:
            self._rounds.postpone()
            return None
        # An epoch that has begun runs to its end, and a neighbour may have fallen back first.
        if self.lock_step or self._epochs.active:
            self._rounds.interrupt()
            return self._epochs.poll(now)
        return self._rounds.poll(now)

    def deadline(self, now: float) -> float:
        if self.lock_step:
            return self._epochs.deadline(now)
        return min(each.deadline(now) for each in (self._epochs, self._rounds, self._summaries))

    def drain(self) -> dict[str, bytes]:
        """The slots that the store does not have yet."""
        return self._publications.drain() | self._fallback.drain()

    def settled(self, held: bool) -> bool:
        working = self.working or self.in_use.due
        return (self.lock_step or self._summaries.idle) and (held or not working)

    def totals(self) -> Totals:
        return self._epochs.totals() + self._rounds.totals

    def failures(self) -> Iterator[str]:
        return self._epochs.failures() if self.lock_step else iter(())

    def summaries(self, now: float) -> tuple[SummaryStatus, ...]:
        return tuple(self._rounds.summaries(now))

    @property
    def highest_site(self) -> int:
        """Of the pins that other robots' anchors tell of."""
        items = (
            item for each in self._publications.held.values() for _, item in each.items.values()
        )
        return max((item.site for item in items if isinstance(item, Anchor)), default=0)

    @property
    def _causes(self) -> list[str]:
        return self._fallback.causes(self._repairs.exclusions.retired)

    def _choose(self) -> None:
        for peer in self._measurements.exchanged:
            shares = self._graph.shared[peer] or self._objects.matches.get(peer)
            if shares and peer not in self._summaries:
                self._fallback.note(peer)
        if self.lock_step != bool(self._causes):
            self.lock_step = not self.lock_step
            self._events.append(MethodChanged(self.name, self.reason))
