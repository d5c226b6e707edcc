"""One link's exchange of publications with one neighbour, within its byte budget."""

from dataclasses import dataclass, field

from protocol.team.gossip.publications import Position
from protocol.team.gossip.summary_messages import Spent, SummaryMessage
from protocol.team.link import wire
from protocol.team.link.neighbours import Neighbours

HEADER_BYTES = 32
"""The most that a packet adds to a message."""
_ITEMS_BYTES = 96
"""The most that `Items` adds to its rows."""
_LAST_WORD = 2 * HEADER_BYTES
"""Kept back for `Spent`."""


@dataclass
class Meeting:
    peer: str
    neighbours: Neighbours
    budget: float
    began_at: float | None = None
    bytes_sent: int = 0
    spent: bool = False
    opened: bool = False
    """The neighbour's `Opening` has come."""
    direct: set[str] = field(default_factory=set)
    """Those that the neighbour hears itself."""
    told_direct: frozenset[str] = frozenset()
    theirs: dict[str, Position] = field(default_factory=dict)
    """What the neighbour is known to hold, or has been offered."""
    offers: dict[str, Position] = field(default_factory=dict)
    """The neighbour's."""
    to_offer: set[str] = field(default_factory=set)
    to_send: dict[str, Position] = field(default_factory=dict)
    """By robot, in the order asked for: how far the neighbour has got."""

    @property
    def room(self) -> int:
        """The bytes of items to send now. Where the budget has none, the next message ends it."""
        left = self.budget - self.bytes_sent - _LAST_WORD - HEADER_BYTES - _ITEMS_BYTES
        return 0 if self.spent else int(min(self.neighbours.links[self.peer].room, max(left, 1)))

    def charge(self, size: int) -> bool:
        """For another stream's message. False if the budget does not cover it."""
        covered = self.bytes_sent + size + 2 * _LAST_WORD <= self.budget
        self.bytes_sent += size * covered
        return covered

    def send(self, message: SummaryMessage, purpose: str | None = None) -> bool:
        """False if the budget does not cover it."""
        size = len(wire.encode(message)) + HEADER_BYTES
        if not self.spent and self.bytes_sent + size + _LAST_WORD > self.budget:
            self.spent = True
            self.neighbours.send(self.peer, Spent())
        if not self.spent:
            self.bytes_sent += size
            self.neighbours.send(self.peer, message, purpose)
        return not self.spent
