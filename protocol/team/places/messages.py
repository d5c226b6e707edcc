"""The stream `places`. docs/wire-protocol.md describes it."""

from typing import Annotated, NamedTuple

from msgspec import Meta

from protocol.team.limits import MAX_PLACES
from protocol.team.link.streams import Stream
from protocol.team.link.wire import Count, Nonce, Tagged

MAX_DESCRIPTOR_BYTES, MAX_DESCRIPTORS = 256, 64
MAX_MAP_BYTES = 2**17
MAX_CELLS, MAX_LOCATED = 64, 256
MAX_WANTED = 16
"""Questions that are not yet answered, on one link."""

Tag = Annotated[int, Meta(ge=0, lt=2**48)]
Index = Annotated[int, Meta(ge=0, le=MAX_PLACES)]
Descriptor = tuple[Tag, Annotated[bytes, Meta(max_length=MAX_DESCRIPTOR_BYTES)]]
Coordinate = Annotated[int, Meta(ge=-(2**40), le=2**40)]
BlindedCells = Annotated[
    tuple[Annotated[bytes, Meta(max_length=32)], ...], Meta(max_length=MAX_CELLS)
]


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


class Located(NamedTuple):
    """A place in the common frame, coarsely."""

    place: Tag
    x: Coordinate
    y: Coordinate
    z: Coordinate
    yaw: Annotated[int, Meta(ge=0, lt=256)]


class Probe(Tagged, frozen=True, tag=5):
    """A step of the private search for the cells that both robots have been in."""

    frame: Tag
    """A hash of its name."""
    listing: Nonce
    known: Index
    """Of the other's list of cells: which one, and how many of it are held."""
    cells: BlindedCells
    common: Annotated[tuple[tuple[Coordinate, Coordinate], ...], Meta(max_length=MAX_CELLS)]
    """Cells that both have been in, whose places are asked for."""


class Probed(Tagged, frozen=True, tag=6):
    listing: Nonce = 0
    """0 if the sender is in another frame."""
    cells: BlindedCells = ()
    yours: BlindedCells = ()
    """The probe's, blinded again."""
    located: Annotated[tuple[Located, ...], Meta(max_length=MAX_LOCATED)] = ()


class Began(Tagged, frozen=True, tag=7):
    """Not sent: a robot tells its own scan matcher that it may ask for local maps."""


class Ended(Tagged, frozen=True, tag=8):
    """Not sent: no more will come."""


Message = Greeting | Described | Wanted | Mapped | OutOfBudget | Probe | Probed
Question = Wanted | Probe
Answer = Mapped | Probed
News = Described | Question | Answer | Began | Ended
"""For the scan matcher."""

PLACES = Stream("places", "1", (Greeting, Described, Wanted, Mapped, OutOfBudget, Probe, Probed))
