"""What the mapper keeps across restarts, and what it needs of whoever keeps that."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from perception.scans.keyframe import Keyframe
from protocol.graph.arrays import Floats


@dataclass(frozen=True)
class Place:
    keyframe: int
    tag: int
    """Its name to other robots: random, so that it tells nothing of when it was made."""
    descriptor: bytes | None
    """None if it could be anywhere, and is found only by proximity."""
    closed: bool = False
    """It has a loop closure to an earlier place."""


@dataclass
class HeardPlace:
    """Another robot's."""

    tag: int
    descriptor: bytes | None = None
    tries: int = 0
    closed: bool = False


class Archive(Protocol):
    def keep_keyframe(self, id: int, session: int, keyframe: Keyframe) -> None:
        """A `session` is known by its first keyframe."""

    def keep_place(self, place: Place, local_map: bytes | None = None) -> None: ...
    def keep_heard(self, robot: str, place: HeardPlace) -> None: ...
    def forget_heard(self, robot: str) -> None: ...
    def local_map(self, keyframe: int) -> bytes: ...
    def places(self) -> Iterable[Place]: ...
    def heard(self) -> Iterable[tuple[str, HeardPlace]]: ...

    def matched_poses(self) -> Iterable[tuple[int, int, Floats]]:
        """Each keyframe's id, session and `matched`, by ascending id."""

    def last_keyframes(self, count: int) -> list[Keyframe]:
        """Of the newest session."""
