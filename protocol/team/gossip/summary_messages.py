"""The stream `summaries`: who holds how much of each robot's publication, and its items."""

import zlib
from collections.abc import Iterable
from typing import Annotated

import msgspec
from msgspec import Meta

from protocol.graph.keys import Name
from protocol.team.gossip.items import Item
from protocol.team.gossip.publications import Stamped
from protocol.team.limits import MAX_ROBOTS
from protocol.team.link import wire
from protocol.team.link.streams import Stream
from protocol.team.link.wire import Count, Refused, Tagged

MAX_INFLATED = 64 * 1024
"""Bytes of the items of one message."""
MAX_LIFE, MAX_AGE = 2**61, 2**32
_RAW_DEFLATE = -15
"""RFC 1951 with no header or checksum: the link has its own."""

Life = Annotated[int, Meta(ge=0, lt=MAX_LIFE)]
Names = Annotated[tuple[Name, ...], Meta(max_length=MAX_ROBOTS)]
Positions = Annotated[tuple[tuple[Name, Life, Count], ...], Meta(max_length=MAX_ROBOTS)]


class Opening(Tagged, frozen=True, tag=0):
    """How much the sender holds of the receiver's publication, which then follows unasked."""

    life: Life
    stamp: Count
    byte_budget: Count | None


class Direct(Tagged, frozen=True, tag=1):
    """The robots that the sender has begun and ceased to hear itself, and so needs no offer of."""

    gained: Names
    lost: Names


class Offer(Tagged, frozen=True, tag=2):
    """How much the sender holds of other robots' publications."""

    positions: Positions


class Want(Tagged, frozen=True, tag=3):
    """Asks for what comes after these, the most wanted first."""

    positions: Positions


class Items(Tagged, frozen=True, tag=4):
    """The next part of one robot's publication."""

    robot: Name
    life: Life
    relay: bool
    after: Count
    more: bool
    """Whether the sender holds later items, which will follow."""
    age: Annotated[int, Meta(ge=0, le=MAX_AGE)] | None
    """Of the newest that the sender holds, in whole seconds."""
    data: Annotated[bytes, Meta(max_length=MAX_INFLATED)]
    """Deflated msgpack: a list of [stamp less the one before it, item]."""

    def stamped(self) -> list[Stamped]:
        inflater = zlib.decompressobj(_RAW_DEFLATE)
        try:
            data = inflater.decompress(self.data, MAX_INFLATED + 1)
            if len(data) > MAX_INFLATED:
                raise Refused("oversized")
            rows = _ROWS.decode(data)
        except (zlib.error, ValueError, RecursionError):
            raise Refused("malformed") from None
        stamp, stamped = self.after, []
        for gap, item in rows:
            stamped.append((stamp := stamp + gap, item))
        if stamp >= 2**62:
            raise Refused("malformed")
        return stamped


class Spent(Tagged, frozen=True, tag=5):
    """The sender's byte budget for this meeting is used up."""


SummaryMessage = Opening | Direct | Offer | Want | Items | Spent
SUMMARIES = Stream("summaries", "1", (Opening, Direct, Offer, Want, Items, Spent))
_ROWS = msgspec.msgpack.Decoder(list[tuple[Annotated[int, Meta(ge=1)], Item]])


def pack_items(after: int, items: Iterable[Stamped], room: int) -> tuple[bytes, int]:
    """The `data` of as many as fit in `room` undeflated, at least one, and the last stamp."""
    rows: list[bytes] = []
    for stamp, item in items:
        row = msgspec.msgpack.encode((stamp - after, item))
        if (room := room - len(row)) < 0 and rows:
            break
        rows.append(row)
        after = stamp
    return zlib.compress(wire.join(rows), wbits=_RAW_DEFLATE), after
