"""Items: the parts of what a robot publishes to its team. Each is replaced on its own."""

import math
from typing import Annotated, Literal, get_args

from msgspec import Meta

from protocol.graph.keys import KeyframeId, Name
from protocol.team.inputs import MAX_COORDINATE
from protocol.team.limits import MAX_ROBOTS
from protocol.team.link.wire import Count, Tagged
from protocol.team.memory.repair_entries import Digest, StoreId

MAX_NUMBER = 2**22
"""Of the items of one kind that a robot publishes."""
MAX_EXPONENT, MAX_STEPS = 64, 2**52
"""A number travels as so many steps of a power of two."""

Number = Annotated[int, Meta(ge=0, lt=MAX_NUMBER)]
Id = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
Exponent = Annotated[int, Meta(ge=-MAX_EXPONENT, le=MAX_EXPONENT)]
Steps = Annotated[
    tuple[Annotated[int, Meta(ge=-MAX_STEPS, le=MAX_STEPS)], ...], Meta(max_length=21)
]
Coordinate = Annotated[float, Meta(ge=-1000 * MAX_COORDINATE, le=1000 * MAX_COORDINATE)]


class Head(Tagged, frozen=True, gc=False, tag=0):
    """The last item of each version."""

    number: Annotated[int, Meta(ge=0, le=0)]
    version: Count
    robust: bool
    """If not, it gives no verdicts, and all that it decides on is accepted."""
    hidden_cost: Annotated[float, Meta(ge=-1e300, le=1e300)]
    hidden_loops: Annotated[int, Meta(gt=-(2**31), lt=2**31)]
    """What its graph has beyond its summary, so that others can tell the cost and the noise."""
    slips: Annotated[int, Meta(ge=0, lt=2**31)]
    """In how many places its odometry is outvoted."""
    overturned: Count = 0
    """How often closures that had shaped its summary have proved false."""
    repairs: Count = 0
    """Grows with each repair that it has made or heard of."""


class Edge(Tagged, frozen=True, gc=False, tag=1):
    """Of its summary. Replacing or withdrawing it drops the `Offset` of the same number."""

    number: Number
    source: Id
    target: Id
    shift_exponent: Exponent
    turn_exponent: Exponent
    mean: Steps
    """x, y and yaw, or a shift and a rotation vector."""
    covariance: Steps
    """As `solver.condensed.coarsen` has it."""

    def __post_init__(self) -> None:
        size = len(self.mean)
        if size not in (3, 6) or len(self.covariance) != math.comb(size + 1, 2):
            raise ValueError("an edge has 3 or 6 axes")
        if self.source >= self.target:
            raise ValueError("an edge's source is below its target")


class Offset(Tagged, frozen=True, gc=False, tag=2):
    """Moves the mean of the edge of the same number, in its deviations."""

    number: Number
    exponent: Exponent
    steps: Steps


class Lone(Tagged, frozen=True, gc=False, tag=3):
    """A separator that no edge names."""

    number: Number
    id: Id


class Measured(Tagged, frozen=True, gc=False, tag=4):
    """A measurement that the robot made to another, or a match of their objects."""

    number: Number
    robot: Name
    index: Number | None
    """Its place among those made to that robot. A match has none."""
    record: Annotated[bytes, Meta(max_length=94)]
    """Only its uid, if sent by its maker to that robot, which has it from `measurements`."""


class Judged(Tagged, frozen=True, gc=False, tag=5):
    """The verdict on a measurement that the robot shares with one of higher name."""

    number: Number
    robot: Name
    uid: Id
    verdict: Annotated[int, Meta(ge=0, le=3)]


class Anchor(Tagged, frozen=True, gc=False, tag=6):
    """Where one separator lies in a frame. It places all that is joined to that separator."""

    number: Number
    separator: Id
    frame: Name
    hops: Annotated[int, Meta(ge=0, le=MAX_ROBOTS)]
    """0 if the robot holds that part of the map in place, and more if it only follows another."""
    pose: Annotated[tuple[Coordinate, ...], Meta(min_length=6, max_length=6)]
    """A shift and a rotation vector."""
    seniority: Count = 0
    site: Count = 0
    """Both as in a `Claim`. When two frames merge, the higher site stands, or else seniority."""
    unplaced: bool = False
    """That part of the map is in no robot's frame. Those who share it only agree on its poses."""


class Withdrawn(Tagged, frozen=True, gc=False, tag=7):
    number: Number
    kind: Literal[0, 1, 2, 3, 4, 5, 6, 8, 9, 10]
    """The tag of the item that is no more."""


class Follows(Tagged, frozen=True, gc=False, tag=8):
    """The frame that the robot is in, if that is not its own."""

    number: Annotated[int, Meta(ge=0, le=0)]
    frame: Name


class Store(Tagged, frozen=True, gc=False, tag=9):
    """The store whose keyframes the ids name. It is the first item of a publication."""

    number: Annotated[int, Meta(ge=0, le=0)]
    store: StoreId


class Fingerprint(Tagged, frozen=True, gc=False, tag=10):
    """A hash of the inputs between the robot's last separator and its first."""

    number: Annotated[int, Meta(ge=0, le=0)]
    last: KeyframeId
    first: KeyframeId
    digest: Digest


Item = (
    Head | Edge | Offset | Lone | Measured | Judged | Anchor | Withdrawn | Follows | Store
    | Fingerprint
)  # fmt: skip
Key = tuple[int, int]
"""An item's tag and its number."""
TAGS: dict[type, int] = {each: each.__struct_config__.tag for each in get_args(Item)}


def key_of(item: Item) -> Key:
    return item.kind if isinstance(item, Withdrawn) else TAGS[type(item)], item.number
