"""Agrees on the members of an epoch, with no list of the team.

This is the echo algorithm with extinction (Tel, Introduction to Distributed Algorithms). An
invitation floods the links that share measurements. Answers come back up the tree that the flood
made, and the coordinator sends the plan down it. Where floods meet, the one with the lower
coordinator goes on, so the lowest name of each connected group ends up coordinating.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Set
from dataclasses import dataclass, field
from random import Random

from protocol.graph.keys import name_order
from protocol.solver.settings import SolverSettings
from protocol.solver.team import Topic
from protocol.team.epochs.failures import Failures
from protocol.team.epochs.messages import (
    TOPICS,
    Abort,
    Attendee,
    Cause,
    Decline,
    EpochId,
    EpochMessage,
    Invite,
    Join,
    Reason,
    Start,
    Values,
)
from protocol.team.limits import MAX_ROBOTS
from protocol.team.link.delivery import MAX_BATCH
from protocol.team.link.streams import Stream
from protocol.team.link.wire import MAX_ELEMENTS, Refused

FORMING_SECONDS = 30.0
"""Room for a flood and its answers to cross many slow hops."""
_REMEMBERED_EPOCHS = 4096
"""Ended ones, so that an invitation still on its way does not revive one."""

Inbox = dict[tuple[str, Topic], deque[bytes]]


@dataclass
class Gathering:
    """This robot's part in an epoch that is forming or running."""

    epoch: EpochId
    parent: str | None
    deadline: float
    neighbours: set[str] = field(default_factory=set)
    reports: dict[str, tuple[Attendee, ...]] = field(default_factory=dict)
    me: Attendee | None = None
    """Set once this robot has named its neighbours."""
    plan: Start | None = None
    inbox: Inbox = field(default_factory=lambda: defaultdict(deque))
    reason: Reason | None = None
    """Why it ended early, if it did."""

    @property
    def ran_out_of_budget(self) -> bool:
        """Or may have, where the neighbour that ended it gave no cause."""
        cause, attendees = (
            self.reason and self.reason.cause,
            self.plan.attendees if self.plan else (),
        )
        limited = any(each.byte_budget is not None for each in attendees)
        return cause == Cause.BUDGET or (cause == Cause.UNSAID and limited)


class Rendezvous:
    def __init__(
        self,
        name: str,
        settings: SolverSettings,
        random: Random,
        send: Callable[[str, EpochMessage], None],
        introduce: Callable[[tuple[str, ...]], Attendee],
        failures: Failures,
    ) -> None:
        """`introduce` describes this robot, given its neighbours in the epoch."""
        self.current: Gathering | None = None
        self.able: set[str] = set()
        """The linked neighbours that take the same steps."""
        self._name, self._settings, self._random = name, settings, random
        self._send, self._introduce, self._failures = send, introduce, failures
        self._finished: Gathering | None = None
        """The last epoch that ran to its end here. A neighbour may yet turn out to disagree."""
        self._offers: dict[str, Invite] = {}
        self._ended: dict[EpochId, None] = {}

    @property
    def deadline(self) -> float:
        return self.current.deadline if self.current and not self.current.plan else math.inf

    @property
    def invited(self) -> bool:
        return bool(self._open_offers())

    def is_in(self, peer: str, gathering: Gathering) -> bool:
        """Whether the neighbour's last invite was to that epoch."""
        return peer in self._offers and self._offers[peer].epoch == gathering.epoch

    def receive(self, peer: str, message: EpochMessage) -> None:
        current, finished = self.current, self._finished
        if isinstance(message, Invite):
            self._offers[peer] = message
        elif isinstance(message, Abort):
            self._end(message, peer)
        elif isinstance(message, Values) and finished and self.is_in(peer, finished):
            self._end(Abort(finished.epoch, Reason(Cause.OUT_OF_STEP, self._name, peer)))
        elif current is None or peer not in current.neighbours:
            return
        elif isinstance(message, Values):
            if self.is_in(peer, current):
                _queue(current.inbox, peer, message)
        elif message.epoch != current.epoch:
            return
        elif isinstance(message, Start):
            if peer == current.parent and current.plan is None:
                self._start(current, message)
        elif current.me is None and isinstance(message, Join):
            current.reports[peer] = message.attendees
        elif current.me is None:
            current.neighbours.discard(peer)

    def open(self, peer: str, stream: Stream) -> None:
        self.able.add(peer)

    def close(self, peer: str) -> None:
        self.able.remove(peer)
        self._offers.pop(peer, None)
        if self.current and peer in self.current.neighbours:
            self.abort(Cause.LINK_LOST, peer)

    def abort(self, cause: Cause, other: str | None = None) -> None:
        if self.current:
            self._end(Abort(self.current.epoch, Reason(cause, self._name, other)))

    def finish(self) -> None:
        """Leave an epoch that has run to its end. Others may still be reading its last values."""
        if self.current:
            self._finished, self.current = self.current, None
            self._remember(self._finished.epoch)

    def poll(self, now: float, partners: Set[str], wanted: bool) -> None:
        """`partners` are linked and share measurements; `wanted` says that something is new."""
        if now >= self.deadline:
            self.abort(Cause.NOT_FORMED)
        offers = self._open_offers()
        if self.current is None or self.current.plan is None:
            self._choose(now, offers, wanted)
        if (current := self.current) is None:
            return
        if current.me is not None:
            for peer, offer in offers.items():
                if offer.epoch == current.epoch and peer not in current.neighbours:
                    self._send(peer, Decline(current.epoch))
                    del self._offers[peer]
            return
        callers = offers.keys() - current.neighbours
        newcomers = callers if current.neighbours else callers | partners
        for peer in sorted(newcomers):
            current.neighbours.add(peer)
            self._send(peer, Invite(current.epoch, child=peer == current.parent))
        if all(self._has_answered(current, peer) for peer in current.neighbours):
            self._report(current)

    def _open_offers(self) -> dict[str, Invite]:
        return {peer: each for peer, each in self._offers.items() if each.epoch not in self._ended}

    def _choose(self, now: float, offers: dict[str, Invite], wanted: bool) -> None:
        """Follow the lowest coordinator on offer, or else lead."""
        leader = self.current.epoch.coordinator if self.current else self._name
        lowest = min(offers, key=lambda p: name_order(offers[p].epoch.coordinator), default=None)
        if lowest and name_order(offers[lowest].epoch.coordinator) < name_order(leader):
            self.abort(Cause.REGROUPED)
            self.current = Gathering(offers[lowest].epoch, lowest, now + FORMING_SECONDS)
        elif self.current is None and (offers or wanted):
            epoch = EpochId(self._name, self._random.getrandbits(32))
            self.current = Gathering(epoch, None, now + FORMING_SECONDS)

    def _has_answered(self, current: Gathering, peer: str) -> bool:
        return self.is_in(peer, current) and (
            not self._offers[peer].child or peer in current.reports
        )

    def _report(self, current: Gathering) -> None:
        current.me = self._introduce(tuple(sorted(current.neighbours)))
        attendees = (current.me, *(each for part in current.reports.values() for each in part))
        if len(attendees) > MAX_ROBOTS:
            self.abort(Cause.NOT_FORMED)
        elif current.parent is not None:
            self._send(current.parent, Join(current.epoch, attendees))
        else:
            mine = self._settings
            terms = mine.gamma, mine.eta, mine.robust, mine.accept_unverified
            self._start(current, Start(current.epoch, attendees, mine.lock_step_method, *terms))

    def _start(self, current: Gathering, plan: Start) -> None:
        if current.me not in plan.attendees or not _hangs_together(plan.attendees):
            self.abort(Cause.NOT_FORMED)
            return
        current.plan = plan
        for child in current.reports:
            self._send(child, plan)

    def _end(self, abort: Abort, sender: str | None = None) -> None:
        self._remember(abort.epoch)
        out_of_step = abort.reason is not None and abort.reason.cause == Cause.OUT_OF_STEP
        if self.current and self.current.epoch == abort.epoch:
            gathering, self.current = self.current, None
        elif out_of_step and self._finished and self._finished.epoch == abort.epoch:
            gathering, self._finished = self._finished, None
        else:
            return
        reason = gathering.reason = abort.reason or Reason(Cause.UNSAID, sender or self._name)
        for peer in sorted(gathering.neighbours):
            if abort.reason != Reason(Cause.LINK_LOST, self._name, peer):
                self._send(peer, abort)
        # While an epoch forms, a neighbour that gives no cause is likely just giving way.
        gave_way = reason.cause == Cause.REGROUPED or not (abort.reason or gathering.plan)
        if not (gave_way or gathering.ran_out_of_budget):
            self._failures.note(gathering.neighbours, reason)

    def _remember(self, epoch: EpochId) -> None:
        self._ended[epoch] = None
        if len(self._ended) > _REMEMBERED_EPOCHS:
            oldest = next(iter(self._ended))
            del self._ended[oldest]
            self._offers = {p: each for p, each in self._offers.items() if each.epoch != oldest}


def _queue(inbox: Inbox, peer: str, values: Values) -> None:
    queue = inbox[peer, TOPICS[values.topic]]
    # The solver takes from the queue while this runs, so count on a copy.
    if len(queue) >= MAX_ELEMENTS or sum(map(len, queue.copy())) > MAX_BATCH:
        raise Refused("oversized")
    queue.append(values.payload)


def _hangs_together(attendees: tuple[Attendee, ...]) -> bool:
    """Whether the links are named from both ends, and join all members."""
    links = {(each.name, other) for each in attendees for other in each.neighbours}
    if any((other, name) not in links for name, other in links):
        return False
    neighbours = {each.name: each.neighbours for each in attendees}
    reached, frontier = set(), {attendees[0].name}
    while frontier:
        reached |= frontier
        frontier = {other for name in frontier for other in neighbours.get(name, ())} - reached
    return len(reached) == len(attendees) and reached == neighbours.keys()
