"""The stream `fallback`: which robots of the team can only solve in lock-step.

There is a count for each such robot, and the higher one holds. A robot that shares measurements
with one makes its count odd on meeting it. That robot, once it can do better, makes it even.
"""

from collections.abc import Mapping, Set
from typing import Annotated

import msgspec
from msgspec import Meta

from protocol.graph.errors import CoveyError
from protocol.graph.keys import Name, name_order
from protocol.team.limits import MAX_ROBOTS
from protocol.team.link.neighbours import Neighbours
from protocol.team.link.streams import Stream
from protocol.team.link.wire import Refused, Tagged

_SLOT = "fallback"
_MOST_CHANGES = 2**32


class Counts(Tagged, frozen=True, tag=0):
    counts: Annotated[
        tuple[tuple[Name, Annotated[int, Meta(ge=0, le=_MOST_CHANGES)]], ...],
        Meta(max_length=MAX_ROBOTS),
    ]


FALLBACK = Stream("fallback", "1", (Counts,))


class Fallback:
    def __init__(self, name: str, slots: Mapping[str, bytes], neighbours: Neighbours) -> None:
        self._name, self._neighbours = name, neighbours
        self._peers: list[str] = []
        self._unsaved = False
        try:
            self._counts = msgspec.msgpack.decode(slots.get(_SLOT, b"\x80"), type=dict[str, int])
        except ValueError as error:
            raise CoveyError(f"the store is damaged: a record cannot be read ({error})") from None

    def causes(self, retired: Set[str]) -> list[str]:
        """The robots for which the team falls back."""
        odd = {name for name, count in self._counts.items() if count % 2}
        return sorted(odd - retired, key=name_order)

    def note(self, robot: str) -> None:
        """That robot is linked, and has no stream `summaries`."""
        self._raise({robot: min(self._counts.get(robot, 0) | 1, _MOST_CHANGES)})

    def open(self, peer: str, stream: Stream) -> None:
        self._peers.append(peer)
        if self._counts:
            self._neighbours.send(peer, Counts(tuple(self._counts.items())))

    def close(self, peer: str) -> None:
        self._peers.remove(peer)

    def receive(self, peer: str, message: Counts) -> None:
        counts = dict(message.counts)
        if len(counts.keys() | self._counts.keys()) > MAX_ROBOTS:
            raise Refused("oversized")
        if counts.get(self._name, 0) % 2:
            counts[self._name] += 1
        self._raise(counts)

    def drain(self) -> dict[str, bytes]:
        """The slot, if the store does not have it yet."""
        unsaved, self._unsaved = self._unsaved, False
        return {_SLOT: msgspec.msgpack.encode(self._counts)} if unsaved else {}

    def _raise(self, counts: Mapping[str, int]) -> None:
        if higher := {name: n for name, n in counts.items() if n > self._counts.get(name, 0)}:
            self._counts |= higher
            self._unsaved = True
            for peer in self._peers:
                self._neighbours.send(peer, Counts(tuple(higher.items())))
