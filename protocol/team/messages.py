"""The wire protocol.

A packet is the msgpack array [VERSION, body]. Segments carry a reliable stream of batches, and a
batch is a msgpack array of messages. No message names its sender: the transport does.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta, Struct

from protocol.graph.keys import Name
from protocol.solver.settings import Method
from protocol.solver.team import Topic
from protocol.team.abilities import FIRST_ABILITIES, FIRST_VERSION
from protocol.team.objects.messages import ObjectMessage

VERSION = 1
MAX_PACKET = 64 * 1024
MAX_BATCH = 64 * 1024 * 1024
MAX_ROBOTS = 1024
MAX_MESSAGES = 4096
"""In one batch."""
MAX_ABILITIES = 64

TOPICS: tuple[Topic, ...] = ("separators", "scalars", "verdicts", "keys")

Count = Annotated[int, Meta(ge=0, lt=2**62)]
Nonce = Annotated[int, Meta(ge=0, lt=2**32)]
Word = Annotated[str, Meta(pattern=r"^[!-~]{1,64}\Z")]
"""Printable, and with no space: it may be shown to an operator."""


class Refused(Exception):
    """Something that a peer sent is dropped. The argument is the cause that status counts."""


class _Tagged(Struct, frozen=True, array_like=True):
    pass


class Heartbeat(_Tagged, frozen=True, tag=0):
    nonce: Nonce
    echo: Nonce
    """The receiver's nonce as last heard, or 0."""
    ack: Count


class Segment(_Tagged, frozen=True, tag=1):
    session: Nonce
    number: Count
    ack: Count
    """How many segments have arrived, without gaps."""
    more: bool
    """Whether the batch goes on in the next segment."""
    data: bytes


class Ack(_Tagged, frozen=True, tag=2):
    session: Nonce
    ack: Count


class Goodbye(_Tagged, frozen=True, tag=3):
    session: Nonce


Packet = Heartbeat | Segment | Ack | Goodbye


class Have(_Tagged, frozen=True, tag=10):
    """Opens a link: what the sender holds of the receiver's measurements, and what it can do."""

    count: Count
    digest: bytes
    version: Word = FIRST_VERSION
    abilities: Annotated[tuple[Word, ...], Meta(max_length=MAX_ABILITIES)] = FIRST_ABILITIES


class Share(_Tagged, frozen=True, tag=11):
    """Measurements that the sender made to the receiver, as packed records."""

    start: Count
    total: Count
    records: bytes


class EpochId(NamedTuple):
    coordinator: Name
    number: Nonce

    def __str__(self) -> str:
        return f"{self.coordinator}/{self.number:x}"


class Invite(_Tagged, frozen=True, tag=20):
    """The sender is in this epoch; the values that follow from it belong there."""

    epoch: EpochId
    child: bool
    """Whether it learnt of the epoch from the receiver, and so will send it a `Join`."""


class Decline(_Tagged, frozen=True, tag=21):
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


class Join(_Tagged, frozen=True, tag=22):
    epoch: EpochId
    attendees: Attendees


class Start(_Tagged, frozen=True, tag=23):
    epoch: EpochId
    attendees: Attendees
    method: Method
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


class Abort(_Tagged, frozen=True, tag=24):
    epoch: EpochId
    reason: Reason | None = None


class Values(_Tagged, frozen=True, tag=30):
    """A solver's message."""

    topic: Annotated[int, Meta(ge=0, lt=len(TOPICS))]
    """An index into `TOPICS`."""
    payload: bytes


Message = Have | Share | Invite | Decline | Join | Start | Abort | Values | ObjectMessage

_PREFIX = bytes([0x92, VERSION])
_packets = msgspec.msgpack.Decoder(Packet)
_batches = msgspec.msgpack.Decoder(Annotated[list[Message], Meta(max_length=MAX_MESSAGES)])
# Arrays may have further fields, which are skipped; nesting there ends in a RecursionError.
_MALFORMED = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


def encode_packet(packet: Packet) -> bytes:
    return _PREFIX + msgspec.msgpack.encode(packet)


def decode_packet(data: bytes) -> Packet:
    if len(data) > MAX_PACKET:
        raise Refused("oversized")
    if not data.startswith(_PREFIX):
        versioned = len(data) > 2 and data[0] == _PREFIX[0] and data[1] < 0x80
        raise Refused("other protocol version" if versioned else "malformed")
    try:
        packet: Packet = _packets.decode(data[len(_PREFIX) :])
    except _MALFORMED:
        raise Refused("malformed") from None
    return packet


def encode_batch(messages: list[Message]) -> bytes:
    return msgspec.msgpack.encode(messages)


def decode_batch(data: bytes) -> list[Message]:
    try:
        messages: list[Message] = _batches.decode(data)
    except _MALFORMED:
        raise Refused("malformed") from None
    return messages
