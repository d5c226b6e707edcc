"""The stream `repairs`: which store a robot has, and the team's repairs, under any method.

Two robots whose digests differ send each other all their repairs. Later ones go to all who are
linked. A team that has none pays only for the greeting.
"""

from collections.abc import Iterable, Iterator
from typing import Annotated

import msgspec
from msgspec import Meta

from protocol.graph.errors import BadInput
from protocol.graph.keys import KeyframeId
from protocol.team.gossip.stores import StoreWatch
from protocol.team.link.neighbours import Neighbours
from protocol.team.link.streams import Stream
from protocol.team.link.wire import Refused, Tagged
from protocol.team.memory.identity import Hashed
from protocol.team.memory.repair_entries import Digest, Repair, StoreId
from protocol.team.memory.state import Memory

_MOST_REPAIRS, _MOST_BYTES = 1024, 2**18
"""In one message."""


class Hello(Tagged, frozen=True, tag=0):
    store: StoreId
    digest: Annotated[bytes, Meta(max_length=8)]
    """Of the repairs that the sender holds; empty if there are none."""


class Fingerprinted(Tagged, frozen=True, tag=1):
    """In lock-step, where no publication tells it."""

    last: KeyframeId
    first: KeyframeId
    digest: Digest


class Repaired(Tagged, frozen=True, tag=2):
    repairs: Annotated[tuple[Repair, ...], Meta(max_length=_MOST_REPAIRS)]


REPAIRS = Stream("repairs", "1", (Hello, Fingerprinted, Repaired))


class RepairGossip:
    def __init__(self, memory: Memory, stores: StoreWatch, neighbours: Neighbours) -> None:
        self._memory, self._repairs = memory, memory.repairs
        self._stores, self._neighbours = stores, neighbours
        self._greeted: dict[str, bool] = {}
        self._digests: dict[str, bytes] = {}
        self._told: dict[str, Hashed] = {}

    def open(self, peer: str, stream: Stream) -> None:
        self._greeted[peer], self._digests[peer] = False, self._repairs.digest()
        self._neighbours.send(peer, Hello(self._memory.identity.store, self._digests[peer]))

    def close(self, peer: str) -> None:
        del self._greeted[peer], self._digests[peer]
        self._told.pop(peer, None)

    def receive(self, peer: str, message: Hello | Fingerprinted | Repaired) -> None:
        if self._greeted[peer] == isinstance(message, Hello):
            raise Refused("malformed")
        try:
            if isinstance(message, Hello):
                self._greeted[peer] = True
                if message.digest != self._digests[peer]:
                    self._send(peer, self._repairs.held.values())
                self._stores.see(peer, message.store)
            elif isinstance(message, Fingerprinted):
                self._stores.see_fingerprint(peer, (message.last, message.first, message.digest))
            else:
                self._repairs.merge(message.repairs, peer)
        except BadInput:
            raise Refused("oversized") from None

    def poll(self, now: float, lock_step: bool) -> None:
        """Before any item is sent: whoever holds one then holds the repairs that bear on it."""
        self._stores.poll(now, self._greeted)
        untold, self._repairs.untold = self._repairs.untold, {}
        for peer in self._greeted if untold else ():
            self._send(peer, (self._repairs.held[key] for key, by in untold.items() if by != peer))
        own = self._stores.fingerprint
        for peer in self._greeted if lock_step else ():
            if own and self._told.get(peer) != own and self._memory.graph.shared[peer]:
                self._told[peer] = own
                self._neighbours.send(peer, Fingerprinted(*own))

    def _send(self, peer: str, repairs: Iterable[Repair]) -> None:
        for batch in _batches(repairs):
            self._neighbours.send(peer, Repaired(batch))


def _batches(repairs: Iterable[Repair]) -> Iterator[tuple[Repair, ...]]:
    batch: list[Repair] = []
    size = 0
    for each in repairs:
        batch.append(each)
        size += len(msgspec.msgpack.encode(each))
        if len(batch) == _MOST_REPAIRS or size > _MOST_BYTES:
            yield tuple(batch)
            batch, size = [], 0
    if batch:
        yield tuple(batch)
