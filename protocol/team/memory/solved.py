"""What a robot keeps of its last whole step."""

from dataclasses import dataclass, field
from enum import IntEnum
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Records

Verdicts = NDArray[np.uint8]


class Verdict(IntEnum):
    WAITING = 0
    ACCEPTED = 1
    UNVERIFIED = 2
    REJECTED = 3
    SLIPPED = 4
    """A step of odometry that loop closures have outvoted."""


def uids_with(neighbour: str, entries: Records) -> Ints:
    """The uids under which verdicts on shared measurements are kept. A record does not name its
    robots, so equal ones may be shared with two neighbours."""
    salt = np.frombuffer(blake2b(neighbour.encode(), digest_size=8).digest(), "<i8")
    return np.asarray(entries["uid"] ^ salt)


@dataclass(frozen=True)
class Poses:
    ids: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    poses: Floats = field(default_factory=lambda: pose.identity(0))


@dataclass(frozen=True)
class Solved:
    frame: str
    planar: bool = True
    own: Poses = field(default_factory=Poses)
    heard: dict[str, Poses] = field(default_factory=dict)
    """Neighbours' separators by ascending id, in this robot's frame, wherever they are now."""
    uids: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The measurements that have a verdict, ascending: see `uids_with`."""
    verdicts: Verdicts = field(default_factory=lambda: np.zeros(0, np.uint8))
    apart: frozenset[str] = frozenset()
    """Neighbours whose frame could not be merged with this one."""

    def verdicts_on(self, uids: Ints) -> Verdicts:
        if not len(self.uids):
            return np.zeros(len(uids), np.uint8)
        places = np.searchsorted(self.uids, uids).clip(max=len(self.uids) - 1)
        return np.where(self.uids[places] == uids, self.verdicts[places], 0).astype(np.uint8)
