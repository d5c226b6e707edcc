"""A robot's own places: their local maps, their descriptors, and where the map now has them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from perception.scans.archive import Archive, Place
from perception.scans.clouds import tree_of
from perception.scans.index import DescriptorIndex
from perception.scans.local_map import LocalMap
from perception.scans.packing import unpack
from perception.scans.verification import UNAIDED, Fit, refine, register
from perception.scans.weights import Deviations
from perception.scans.whereabouts import Location, Solution, Whereabouts
from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints

_CACHED = 24
"""Local maps. A 3D one takes about 2 MB."""
_UNSORTED = 64
"""The newest places are compared one by one, until there are this many."""
_NEAREST = 24
_MOVED = 0.3
"""Metres that a solve must move a place, for it to have new neighbours."""


@dataclass(frozen=True)
class Closure:
    """Another place as seen from one of this robot's."""

    keyframe: int
    robot: str | None
    other: int
    keyframe_T_other: Floats
    deviations: Deviations


class OwnPlaces:
    def __init__(self, archive: Archive, whereabouts: Whereabouts) -> None:
        self.by_keyframe: dict[int, Place] = {}
        self.by_tag: dict[int, int] = {}
        self.index = DescriptorIndex()
        self.local_map = lru_cache(_CACHED)(self._load)
        self._archive, self._whereabouts = archive, whereabouts
        self._sorted = np.zeros(0, np.int64)
        self._unsorted: list[int] = []
        self._frames, self._positions = np.zeros(0, np.int64), np.zeros((0, 3))
        self._tree = tree_of(self._positions)
        for place in archive.places():
            self._note(place)

    def add(self, place: Place, content: bytes) -> None:
        self._archive.keep_place(place, content)
        self._note(place)

    def close(self, keyframe: int) -> None:
        place = self.by_keyframe[keyframe]
        self.by_keyframe[keyframe] = Place(keyframe, place.tag, place.descriptor, closed=True)
        self._archive.keep_place(self.by_keyframe[keyframe])

    def locate(self, keyframe: int) -> Location:
        return self._whereabouts.locate(keyframe)

    def move(self, solution: Solution) -> list[int]:
        """The places that it has moved far, or to another frame."""
        if self._unsorted:
            self._sort()
        frames, positions = self._frames, self._positions
        self._whereabouts.solved(solution)
        self._sort()
        far = np.linalg.norm(self._positions - positions, axis=1) > _MOVED
        return list(self._sorted[far | (self._frames != frames)].tolist())

    def in_frame(self, frame: int) -> tuple[Ints, Floats]:
        """The keyframes of the places in it, and their poses."""
        keyframes = np.append(self._sorted, np.array(self._unsorted, np.int64))
        frames, poses = self._whereabouts.locate_all(keyframes)
        return keyframes[frames == frame], poses[frames == frame]

    def near(self, at: Location, reach: float) -> Iterator[int]:
        """The places within reach in that frame, nearest first."""
        if len(self._unsorted) > _UNSORTED:
            self._sort()
        position = at.pose[:3, 3]
        distances, rows = self._tree.query(position, _NEAREST, distance_upper_bound=reach)
        found = self._sorted[rows[distances < reach]].tolist() + self._unsorted
        frames, poses = self._whereabouts.locate_all(np.array(found, np.int64))
        distances = np.linalg.norm(poses[:, :3, 3] - position, axis=1)
        for row in np.argsort(distances).tolist():
            if distances[row] < reach and frames[row] == at.frame:
                yield found[row]

    def register(
        self, source: LocalMap, keyframe: int, suits: Callable[[int], bool] = lambda _: True
    ) -> tuple[int, Fit] | None:
        """With no guess: to that place, or to a suitable one that a weak fit shows to be nearer.
        The fit may still be weak."""
        fit = register(source, self.local_map(keyframe))
        if fit is None:
            return None
        if fit.meets(UNAIDED):
            return keyframe, fit
        frame, at = self.locate(keyframe)
        there = Location(frame, at @ fit.target_T_source)
        nearest = next(filter(suits, self.near(there, 2 * source.scale.near)), keyframe)
        guess = pose.between(self.locate(nearest).pose, there.pose)
        fit = refine(source, self.local_map(nearest), guess)
        return nearest, fit

    def _note(self, place: Place) -> None:
        self.by_keyframe[place.keyframe], self.by_tag[place.tag] = place, place.keyframe
        self._unsorted.append(place.keyframe)
        if place.descriptor:
            self.index.add(place.keyframe, place.descriptor)

    def _sort(self) -> None:
        self._sorted = np.append(self._sorted, np.array(self._unsorted, np.int64))
        self._frames, poses = self._whereabouts.locate_all(self._sorted)
        self._positions, self._unsorted = poses[:, :3, 3].copy(), []
        self._tree = tree_of(self._positions)

    def _load(self, keyframe: int) -> LocalMap:
        return unpack(self._archive.local_map(keyframe))
