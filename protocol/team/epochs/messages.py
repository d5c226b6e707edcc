"""The stream `epochs`: how a rendezvous forms and ends, and what its solvers say."""

from enum import IntEnum
from typing import Annotated, NamedTuple, get_args

from msgspec import Meta, Struct

from protocol.graph.keys import Name
from protocol.solver.settings import LockStepMethod
from protocol.solver.steps import fingerprint
from protocol.solver.team import Topic
from protocol.team.limits import MAX_ROBOTS
from protocol.team.link.streams import Stream
from protocol.team.link.wire import Count, Nonce, Tagged

TOPICS: tuple[Topic, ...] = ("separators", "scalars", "verdicts", "keys")


class EpochId(NamedTuple):
    coordinator: Name
    number: Nonce

    def __str__(self) -> str:
        return f"{self.coordinator}/{self.number:x}"


class Invite(Tagged, frozen=True, tag=20):
    """The sender is in this epoch; the values that follow from it belong there."""

    epoch: EpochId
    child: bool
    """Whether it learnt of the epoch from the receiver, and so will send it a `Join`."""


class Decline(Tagged, frozen=True, tag=21):
    """The sender is in this epoch, but had already named its neighbours."""

    epoch: EpochId


class Attendee(Struct, frozen=True, array_like=True):
    name: Name
    neighbours: Annotated[tuple[Name, ...], Meta(max_length=MAX_ROBOTS)]
    frame: Name
    solved: bool
    planar: bool
    separators: Count
    """Its own, summed over its neighbours: what a round costs it."""
    byte_budget: Count | None


Attendees = Annotated[tuple[Attendee, ...], Meta(max_length=MAX_ROBOTS)]


class Join(Tagged, frozen=True, tag=22):
    epoch: EpochId
    attendees: Attendees


class Start(Tagged, frozen=True, tag=23):
    epoch: EpochId
    attendees: Attendees
    method: LockStepMethod
    gamma: Annotated[float, Meta(gt=0, lt=2)]
    eta: Annotated[float, Meta(gt=0, le=1e9)]
    robust: bool
    accept_unverified: bool


class Cause(IntEnum):
    """Why an epoch ended early. A number, since the text of an error could hold anything."""

    UNSAID = 0
    REGROUPED = 1
    LINK_LOST = 2
    OUT_OF_STEP = 3
    ERROR = 4
    SILENCE = 5
    NOT_FORMED = 6
    BUDGET = 7


class Reason(Struct, frozen=True, array_like=True):
    cause: Count
    """A `Cause`, or one of a later version's."""
    robot: Name
    """The one that ended the epoch."""
    other: Name | None = None


class Abort(Tagged, frozen=True, tag=24):
    epoch: EpochId
    reason: Reason | None = None


class Values(Tagged, frozen=True, tag=30):
    """A solver's message."""

    topic: Annotated[int, Meta(ge=0, lt=len(TOPICS))]
    """An index into `TOPICS`."""
    payload: bytes


EpochMessage = Invite | Decline | Join | Start | Abort | Values


def epochs_stream() -> Stream:
    """Every lock-step method and the outlier tests. The revision is that of these very steps."""
    return Stream("epochs", fingerprint(), get_args(EpochMessage), bare=True)
