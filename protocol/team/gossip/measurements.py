"""Brings each measurement between two robots from the one that made it to the other, once.

The maker keeps them in a log. When a link comes up, the other end says how much of that log it
holds, and the maker sends the rest. So nothing is acknowledged, and nothing is lost in a crash.
"""

from collections.abc import Set
from dataclasses import dataclass

from protocol import __version__
from protocol.graph.keys import name_order
from protocol.graph.local_graph import Shared
from protocol.team.events import Event, Failing
from protocol.team.gossip.messages import Have, Share, checked_records
from protocol.team.limits import MAX_SHARED
from protocol.team.link.neighbours import Neighbours
from protocol.team.link.streams import Stream
from protocol.team.link.wire import Refused
from protocol.team.memory.state import Memory

_PER_MESSAGE = 10_000
"""About a megabyte: the most of a backlog that waits in memory, encoded."""


@dataclass
class _Transfer:
    """One link's exchange with one neighbour."""

    shared: Shared
    sent: int | None = None
    rewrites: int = 0
    """Of the log, when `sent` was counted."""
    caught_up: bool = False
    version: str | None = None
    """Of the neighbour's Covey, once it has said."""
    incompatibility: str | None = None

    @property
    def ready(self) -> bool:
        """The neighbour's backlog is here, and this robot's is on its way."""
        return self.caught_up and (self.sent, self.rewrites) == (
            len(self.shared.made),
            self.shared.rewrites,
        )


class MeasurementGossip:
    def __init__(
        self, memory: Memory, neighbours: Neighbours, methods: Set[Stream], events: list[Event]
    ) -> None:
        """Measurements go only to a neighbour that has one of the `methods` to solve them by."""
        self._memory, self._neighbours = memory, neighbours
        self._methods, self._events = methods, events
        self._transfers: dict[str, _Transfer] = {}

    @property
    def exchanged(self) -> list[str]:
        """The linked neighbours that have this robot's measurements, and the other way round."""
        return [peer for peer, each in self._transfers.items() if each.ready]

    @property
    def idle(self) -> bool:
        return all(each.ready for each in self._transfers.values())

    def version_of(self, peer: str) -> str | None:
        return self._transfers[peer].version if peer in self._transfers else None

    def incompatibilities(self) -> list[str]:
        transfers = (self._transfers[peer] for peer in sorted(self._transfers, key=name_order))
        return [each.incompatibility for each in transfers if each.incompatibility]

    def open(self, peer: str, stream: Stream) -> None:
        transfer = self._transfers[peer] = _Transfer(self._memory.graph.shared_with(peer))
        held, abilities = transfer.shared.received, self._neighbours.streams.abilities
        self._neighbours.send(peer, Have(len(held), held.digest(len(held)), __version__, abilities))

    def close(self, peer: str) -> None:
        del self._transfers[peer]

    def receive(self, peer: str, message: Have | Share) -> None:
        transfer = self._transfers[peer]
        if isinstance(message, Have):
            self._answer(peer, transfer, message)
            return
        # Those from `start` on may have come through another robot in the meantime.
        if message.start > len(transfer.shared.received):
            raise Refused("malformed")
        records = checked_records(message.records)
        if message.start + len(records) > MAX_SHARED:
            raise Refused("oversized")
        if message.start == 0 < len(transfer.shared.received):
            self._memory.forget_received(peer)
        for record in records:
            self._memory.add_measurement(peer, record, received=True)
        transfer.caught_up = len(transfer.shared.received) >= message.total

    def poll(self) -> None:
        for peer, transfer in self._transfers.items():
            if transfer.sent is None:
                continue
            if transfer.rewrites != transfer.shared.rewrites:
                self._send_from(peer, transfer, 0)
            unsent = len(transfer.shared.made) - transfer.sent
            # A long backlog goes one message at a time, so that it never piles up in memory.
            if unsent and (unsent < _PER_MESSAGE or self._neighbours.links[peer].idle):
                self._send_from(peer, transfer, transfer.sent)

    def _answer(self, peer: str, transfer: _Transfer, have: Have) -> None:
        if transfer.version is not None:
            raise Refused("malformed")
        transfer.version, made = have.version, transfer.shared.made
        if self._methods.isdisjoint(self._neighbours.negotiate(peer, have.abilities)):
            transfer.incompatibility = (
                f"no epoch can run with {peer}: its Covey {have.version} takes other "
                f"solver steps than this Covey {__version__}; install the same Covey on both"
            )
            self._events.append(Failing(transfer.incompatibility))
            return  # Left without an answer, a daemon of any version invites this one to no epoch.
        # A prefix that differs was made by an earlier robot of this name, whose store is gone,
        # or has since lost old measurements to the limit on keyframes.
        agrees = have.count <= len(made) and have.digest == made.digest(have.count)
        self._send_from(peer, transfer, have.count if agrees else 0)

    def _send_from(self, peer: str, transfer: _Transfer, start: int) -> None:
        made = transfer.shared.made
        transfer.sent = min(len(made), start + _PER_MESSAGE)
        transfer.rewrites = transfer.shared.rewrites
        self._neighbours.send(peer, Share(start, len(made), made.records(start, transfer.sent)))
