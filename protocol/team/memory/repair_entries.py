"""Repairs: what a team is not to use. Of two with one key, the higher count holds."""

from typing import Annotated, ClassVar

from msgspec import Meta, Struct
from msgspec.structs import astuple

from protocol.graph.factors.base import UID_BYTES
from protocol.graph.keys import MAX_ID, Name

UIDS_A_PART = 4096
NO_STORE = 0
"""In an `Aside` whose cause is a retracted mapping session."""

StoreId = Annotated[int, Meta(ge=0, lt=2**32)]
Digest = Annotated[int, Meta(ge=0, lt=2**32)]
KeyframeOrNone = Annotated[int, Meta(ge=-1, le=MAX_ID)]
Key = tuple[object, ...]


class _Repair(Struct, frozen=True, array_like=True):
    count: Annotated[int, Meta(ge=0, lt=2**32)]
    KEY_FIELDS: ClassVar[int]
    """So many after `count` say what the repair is about."""

    @property
    def key(self) -> Key:
        return type(self), *astuple(self)[1 : 1 + self.KEY_FIELDS]


class Retracted(_Repair, frozen=True, tag=0):
    """An operator's word on a measurement between two robots. An even count undoes it."""

    KEY_FIELDS = 3
    lower: Name
    higher: Name
    uid: Annotated[int, Meta(ge=-(2**63), le=MAX_ID)]


class Retired(_Repair, frozen=True, tag=1):
    """An operator's word that a robot has left for good. An even count undoes it."""

    KEY_FIELDS = 1
    robot: Name


class Lost(_Repair, frozen=True, tag=2):
    """A robot has been seen with another store than this, whose last fingerprint follows."""

    KEY_FIELDS = 2
    robot: Name
    store: StoreId
    last: KeyframeOrNone
    first: KeyframeOrNone
    digest: Digest


class Aside(_Repair, frozen=True, tag=3):
    """The measurements that a robot made to another's lost store. With `NO_STORE`, those between
    the two that name a mapping session which the first has retracted."""

    KEY_FIELDS = 4
    robot: Name
    other: Name
    store: StoreId
    part: Annotated[int, Meta(ge=0, lt=2**16)]
    uids: Annotated[bytes, Meta(max_length=UIDS_A_PART * UID_BYTES)]

    def __post_init__(self) -> None:
        if len(self.uids) % UID_BYTES:
            raise ValueError("uids are whole")


class Continued(_Repair, frozen=True, tag=4):
    """A robot's word that its store `by` has a lost one's keyframes, up to the id `last`."""

    KEY_FIELDS = 2
    robot: Name
    store: StoreId
    by: StoreId
    last: KeyframeOrNone


Repair = Retracted | Retired | Lost | Aside | Continued
