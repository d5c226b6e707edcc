"""The stream `places`. docs/wire-protocol.md describes it."""

from typing import Annotated, NamedTuple

from msgspec import Meta

from protocol.team.limits import MAX_PLACES
from protocol.team.link.streams import Stream
from protocol.team.link.wire import Count, Tagged

MAX_DESCRIPTOR_BYTES, MAX_DESCRIPTORS = 256, 64
MAX_MAP_BYTES = 2**17
MAX_WANTED = 16
"""Local maps that are asked for and not yet sent, on one link."""

Tag = Annotated[int, Meta(ge=0, lt=2**48)]
Index = Annotated[int, Meta(ge=0, le=MAX_PLACES)]
Descriptor = tuple[Tag, Annotated[bytes, Meta(max_length=MAX_DESCRIPTOR_BYTES)]]


class Position(NamedTuple):
    """How many of a robot's descriptors another holds. A batch goes in order of its random tags."""

    start: Index = 0
    end: Index = 0
    """The batch: all that the robot made before `start` are held."""
    sent: Index = 0
    """Of the batch."""
    digest: Tag = 0
    """The exclusive or of all tags before `end`."""


class Greeting(Tagged, frozen=True, tag=0):
    held: Position
    byte_budget: Count | None


class Described(Tagged, frozen=True, tag=1):
    anew: bool
    """What the receiver held is of a store that is gone."""
    position: Position
    descriptors: Annotated[tuple[Descriptor, ...], Meta(max_length=MAX_DESCRIPTORS)]


class Wanted(Tagged, frozen=True, tag=2):
    place: Tag


class Mapped(Tagged, frozen=True, tag=3):
    place: Tag
    content: Annotated[bytes, Meta(max_length=MAX_MAP_BYTES)]
    """Empty if the sender has no such place."""


class OutOfBudget(Tagged, frozen=True, tag=4):
    pass


class Began(Tagged, frozen=True, tag=5):
    """Not sent: a robot tells its own scan matcher that it may ask for local maps."""


class Ended(Tagged, frozen=True, tag=6):
    """Not sent: no more will come."""


Message = Greeting | Described | Wanted | Mapped | OutOfBudget
News = Described | Wanted | Mapped | Began | Ended
"""For the scan matcher."""

PLACES = Stream("places", "1", (Greeting, Described, Wanted, Mapped, OutOfBudget))
