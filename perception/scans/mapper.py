"""One robot's front end for scans: keyframes and their steps, places, and loop closures."""

from collections import deque
from dataclasses import dataclass
from random import Random

import numpy as np

from perception.scans.archive import Archive, Place
from perception.scans.body_scan import BodyScan
from perception.scans.descriptor import describe
from perception.scans.encounters import Encounter
from perception.scans.keyframe import Keyframe
from perception.scans.local_map import local_map
from perception.scans.odometry import ScanOdometry
from perception.scans.own_places import Closure, OwnPlaces
from perception.scans.packing import pack, unpack
from perception.scans.revisits import Revisits
from perception.scans.scale import Scale
from perception.scans.shared_map import MOST_ADJACENT, REACH, TAG_BITS, pack_shared
from perception.scans.verification import is_distinct
from perception.scans.whereabouts import Solution, Whereabouts
from protocol.graph import pose
from protocol.graph.arrays import Floats

_EVERY, _AFTER = 5, 8
"""A place is made at every fifth keyframe, from it and the eight after it."""
_BEFORE = 8, 36
"""And from these few to these many before it: as far back as most of a scan reaches, twice. A
scanner that looks only ahead has then seen the place from behind too, as a robot coming the other
way does."""
_FEWEST_POINTS = 30
_STANDSTILL = 5.0
"""Seconds without a keyframe, after which places no longer wait for later ones."""


@dataclass(frozen=True)
class Tracked:
    keyframe: int
    keyframe_T_body: Floats
    matched: Floats
    made: Keyframe | None
    """If this scan is that keyframe."""
    step: Floats | None
    """To it from the one before, in one mapping session."""


class ScanMapper:
    """`track` is quick. The rest is done by calls of `work`, for as long as it is `busy`."""

    def __init__(self, scale: Scale, archive: Archive, next_keyframe: int, random: Random) -> None:
        self.scale, self._archive, self._next, self._random = scale, archive, next_keyframe, random
        self._whereabouts, self._session, newest = Whereabouts(), next_keyframe, None
        for newest, self._session, matched in archive.matched_poses():
            self._whereabouts.add(newest, self._session, matched)
        goes_on = newest == next_keyframe - 1
        recent = archive.last_keyframes(scale.recent_keyframes) if goes_on else []
        self.odometry = ScanOdometry(scale, recent)
        self._recent = deque(
            enumerate(recent, next_keyframe - len(recent)), _BEFORE[1] + _AFTER + 1
        )
        self._centre = next_keyframe
        """The keyframe of the next place."""
        self._unmade: deque[tuple[int, Keyframe, list[Keyframe]]] = deque()
        self.places = OwnPlaces(archive, self._whereabouts)
        self._revisits = Revisits(self.places, self._whereabouts, scale.near)
        self.encounters: dict[str, Encounter] = {}
        self.new_places: list[Place] = []
        """Whoever reads it empties it."""
        for robot, place in archive.heard():
            self.encounter(robot).restore(place)

    @property
    def busy(self) -> bool:
        others = any(each.busy for each in self.encounters.values())
        return bool(self._unmade) or others or self._revisits.busy

    @property
    def frame(self) -> int:
        """The newest keyframe's."""
        return self._whereabouts.locate(self._recent[-1][0]).frame if self._recent else -1

    @property
    def behind(self) -> bool:
        """Scans should wait, or the keyframes of unmade places would pile up."""
        return len(self._unmade) > _EVERY

    def track(self, scan: BodyScan) -> Tracked:
        keyframe_T_body, made = self.odometry.track(scan)
        step = None
        if made:
            if made.deviations is None:
                self.finish_places()
                self._recent.clear()
                self._session = self._centre = self._next
            else:
                step = pose.between(self._recent[-1][1].matched, made.matched)
            self._archive.keep_keyframe(self._next, self._session, made)
            self._whereabouts.add(self._next, self._session, made.matched)
            self._recent.append((self._next, made))
            self._next += 1
            self._plan_places(self._next - _AFTER)
        newest, keyframe = self._recent[-1]
        if abs(scan.stamp - keyframe.stamp) > _STANDSTILL:
            self.finish_places()
        return Tracked(newest, keyframe_T_body, keyframe.matched @ keyframe_T_body, made, step)

    def finish_places(self) -> None:
        """Make those that wait for later keyframes, as none may come."""
        self._plan_places(self._next)

    def move(self, solution: Solution) -> None:
        if moved := self.places.move(solution):
            self._revisits.reconsider(moved)
            for each in self.encounters.values():
                each.look_around()

    def work(self) -> list[Closure]:
        if self._unmade:
            return self._make_place(*self._unmade.popleft())
        for each in self.encounters.values():
            if each.busy:
                return each.step()
        return self._revisits.step() if self._revisits.busy else []

    def encounter(self, robot: str, anew: bool = False) -> Encounter:
        if anew:
            self._archive.forget_heard(robot)
        if anew or robot not in self.encounters:
            self.encounters[robot] = Encounter(robot, self.places, self._archive, self.scale)
        return self.encounters[robot]

    def shared_map(self, tag: int) -> bytes | None:
        if (keyframe := self.places.by_tag.get(tag)) is None:
            return None
        at, adjacent = self.places.locate(keyframe), {}
        # The next along the path come first, as they lead on.
        near = list(self.places.near(at, min(2 * self.scale.near, REACH)))
        near.sort(key=lambda other: abs(other - keyframe) > _EVERY)
        for other in [each for each in near if each != keyframe][:MOST_ADJACENT]:
            place_T_other = pose.between(at.pose, self.places.locate(other).pose)
            adjacent[self.places.by_keyframe[other].tag] = place_T_other
        return pack_shared(keyframe, adjacent, self._archive.local_map(keyframe))

    def _plan_places(self, end: int) -> None:
        while self._centre < end:
            centre = dict(self._recent)[self._centre]
            first = self._centre - keyframes_before(centre, self.scale)
            around = [each for id, each in self._recent if first <= id <= self._centre + _AFTER]
            self._unmade.append((self._centre, centre, around))
            self._centre += _EVERY

    def _make_place(self, keyframe: int, centre: Keyframe, around: list[Keyframe]) -> list[Closure]:
        content = pack(local_map(centre, around))
        if len((place := unpack(content)).points) < _FEWEST_POINTS:
            return []
        descriptor = describe(place) if is_distinct(place) else None
        closures, known = self._revisits.search(keyframe, place, descriptor)
        if not known:
            made = Place(keyframe, self._random.getrandbits(TAG_BITS), descriptor, bool(closures))
            self.places.add(made, content)
            self.new_places.append(made)
            for each in self.encounters.values():
                each.notice(made)
        return closures


def keyframes_before(centre: Keyframe, scale: Scale) -> int:
    ranges = np.linalg.norm(centre.points, axis=1)
    reach = np.median(ranges) if len(ranges) and scale.dimensions == 2 else 0.0
    return int(np.clip(2 * reach / scale.keyframe_distance, *_BEFORE))
