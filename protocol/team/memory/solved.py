"""What a robot keeps of its last whole step."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from hashlib import blake2b

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Records

Verdicts = NDArray[np.uint8]
Runs = tuple[tuple[int, str], ...]
"""Ascending keyframe ids, each with the frame of the keyframes from there up to the next."""


class Verdict(IntEnum):
    WAITING = 0
    ACCEPTED = 1
    UNVERIFIED = 2
    REJECTED = 3
    SLIPPED = 4
    """A step of odometry that loop closures have outvoted."""


IN_USE = Verdict.ACCEPTED, Verdict.UNVERIFIED, Verdict.SLIPPED


def uids_with(neighbour: str, entries: Records) -> Ints:
    """The uids under which verdicts on shared measurements are kept. A record does not name its
    robots, so equal ones may be shared with two neighbours."""
    salt = np.frombuffer(blake2b(neighbour.encode(), digest_size=8).digest(), "<i8")
    return np.asarray(entries["uid"] ^ salt)


def unplaced_frame(robot: str, first_keyframe: int) -> str:
    """The name of the coordinates of a piece that nothing ties to a robot's frame."""
    return f"{robot}@{first_keyframe}"


def is_placed(frame: str) -> bool:
    return "@" not in frame


def runs_of(keyframes: Ints, labels: Ints, frames: Mapping[int, str]) -> Runs:
    """Of ascending keyframes, each with a label that gives its frame."""
    runs: list[tuple[int, str]] = []
    for row in np.flatnonzero(np.diff(labels, prepend=-1)).tolist():
        if not runs or runs[-1][1] != frames[labels[row]]:
            runs.append((int(keyframes[row]) if runs else 0, frames[labels[row]]))
    return tuple(runs)


class Claim(Struct, frozen=True, array_like=True):
    """The frame that a robot holds in place, or would if the robot that does were gone."""

    keyframe: int
    """The frame is that of all that is joined to this."""
    frame: str
    site: int = 0
    """The number of the pin that gave it a site's coordinates, or 0."""
    seniority: int = 0
    """0 until it is established: see `condensed.seniority`."""
    age: float = 0.0
    """Seconds in use."""
    displaced: "Claim | None" = None
    """One whose keyframes have all been retracted. It holds again if that is undone."""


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
    runs: Runs = ()
    """Empty if all keyframes are in `frame`."""
    claim: Claim | None = None
    """None in lock-step."""
    unconfirmed: bool = False
    """The newest mapping session hangs in its frame by one loop closure that nothing has tested."""
    site: int = 0
    """Of `frame`, as in a `Claim`."""

    def verdicts_on(self, uids: Ints) -> Verdicts:
        if not len(self.uids):
            return np.zeros(len(uids), np.uint8)
        places = np.searchsorted(self.uids, uids).clip(max=len(self.uids) - 1)
        return np.where(self.uids[places] == uids, self.verdicts[places], 0).astype(np.uint8)


_PackedPoses = tuple[bytes, bytes]


class SolvedSlot(Struct, frozen=True):
    """As the store has it."""

    frame: str
    planar: bool
    own: _PackedPoses
    heard: dict[str, _PackedPoses]
    uids: bytes
    verdicts: bytes
    apart: list[str]
    runs: Runs = ()
    claim: Claim | None = None
    unconfirmed: bool = False
    site: int = 0

    @staticmethod
    def of(solved: Solved) -> "SolvedSlot":
        def packed(poses: Poses) -> _PackedPoses:
            return poses.ids.astype("<i8").tobytes(), poses.poses[:, :3].astype("<f8").tobytes()

        heard = {name: packed(poses) for name, poses in solved.heard.items()}
        uids, verdicts = solved.uids.astype("<i8").tobytes(), solved.verdicts.tobytes()
        frames = sorted(solved.apart), solved.runs, solved.claim, solved.unconfirmed, solved.site
        return SolvedSlot(
            solved.frame, solved.planar, packed(solved.own), heard, uids, verdicts, *frames
        )

    def unpacked(self) -> Solved:
        def poses(packed: _PackedPoses) -> Poses:
            ids = np.frombuffer(packed[0], "<i8")
            rows = np.frombuffer(packed[1], "<f8").reshape(len(ids), 3, 4)
            return Poses(ids, pose.from_parts(rows[:, :, :3], rows[:, :, 3]))

        heard = {name: poses(packed) for name, packed in self.heard.items()}
        uids, verdicts = np.frombuffer(self.uids, "<i8"), np.frombuffer(self.verdicts, np.uint8)
        frames = frozenset(self.apart), self.runs, self.claim, self.unconfirmed, self.site
        return Solved(self.frame, self.planar, poses(self.own), heard, uids, verdicts, *frames)
