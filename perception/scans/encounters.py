"""Loop closures with one other robot: which of its local maps to ask for, and what they show.

A descriptor suggests a first match. Each local map says where the places next to it lie, so the
search spreads from there by proximity, as far as both robots have been. Look-alike corridors agree
for a while too, so the closures of such a spread are held back until it has gone far enough
without a contradiction.
"""

import heapq
from collections import deque
from dataclasses import dataclass, field
from itertools import islice

from perception.scans.archive import Archive, HeardPlace
from perception.scans.descriptor import LIKELY
from perception.scans.index import DescriptorIndex
from perception.scans.own_places import Closure, OwnPlaces
from perception.scans.scale import Scale
from perception.scans.shared_map import SharedMap
from perception.scans.verification import UNAIDED, Fit, match_near, register
from perception.scans.whereabouts import Location
from protocol.graph import pose
from protocol.graph.arrays import Floats

_AT_ONCE = 3
"""Local maps asked for and not yet judged. Each answer changes which is best to ask for next."""
_MOST_TRIES = 2
_CANDIDATES = 2
"""Own places that a local map is registered with."""
_MISSES, _MISSES_A_PLACE = 8, 0.1
"""Descriptors that may prove false, beyond one for each that proved true. It bounds what a robot
from another building is asked for."""
_CONFIRMING = 6
"""Closures that a spread needs, unless it runs out of places first."""
_OUTVOTED = 4
"""Closures that one contradiction cancels."""
_RATED_A_STEP = 50


@dataclass(eq=False)
class _Spread:
    held: dict[int, Closure] = field(default_factory=dict)
    """By tag."""
    sure: int = 0
    """Of its closures, those that would have passed unaided."""
    contradictions: int = 0
    confirmed: bool = False


@dataclass(frozen=True)
class _Expectation:
    keyframe: int
    keyframe_T_place: Floats
    spread: _Spread


class Encounter:
    def __init__(self, robot: str, places: OwnPlaces, archive: Archive, scale: Scale) -> None:
        self._robot, self._places, self._archive, self._scale = robot, places, archive, scale
        self._heard: dict[int, HeardPlace] = {}
        self._index = DescriptorIndex()
        self._unrated: deque[int] = deque()
        self._likely: list[tuple[float, int]] = []
        """A heap of negated likeness and tag."""
        self._best: dict[int, float] = {}
        self._expected: dict[int, _Expectation] = {}
        self._in_reach: dict[int, None] = {}
        """The expected places that one of this robot's is near."""
        self._asked: set[int] = set()
        self._arrived: deque[tuple[int, SharedMap]] = deque()
        self._spreads: list[_Spread] = []
        self._misses = 0

    def __len__(self) -> int:
        return len(self._index)

    @property
    def busy(self) -> bool:
        return bool(self._unrated or self._arrived)

    def hear(self, place: HeardPlace) -> None:
        known = self._heard.setdefault(place.tag, place)
        is_new = known is place or not known.descriptor
        if place.descriptor and is_new and place.descriptor[0] == self._scale.dimensions:
            known.descriptor = place.descriptor
            self._index.add(place.tag, place.descriptor)
            self._unrated.append(place.tag)
        if known is place and place.tries:
            self._misses += -1 if place.closed else 1
        self._archive.keep_heard(self._robot, known)

    def notice(self, descriptor: bytes | None) -> None:
        """This robot has a new place."""
        for score, tag in self._index.most_like(descriptor)[:1] if descriptor else ():
            self._rate(tag, score)
        self.look_around()

    def look_around(self) -> None:
        self._in_reach = {tag: None for tag in self._expected if self._nearest(tag) is not None}

    def wants(self) -> list[int]:
        """The tags to ask for now."""
        tags = []
        while len(self._asked) < _AT_ONCE and not self._unrated:
            if (tag := self._next()) is None:
                break
            self._asked.add(tag)
            tags.append(tag)
        return tags

    def receive(self, tag: int, shared: SharedMap | None) -> None:
        """None if the other robot has no such place, or none that can be read."""
        if tag not in self._asked or any(tag == each for each, _ in self._arrived):
            return
        if shared and shared.local_map.scale == self._scale:
            self._arrived.append((tag, shared))
        else:
            self._end_try(tag)
            self._misses += 1

    def part(self) -> None:
        """What was asked for will not come."""
        arrived = {tag for tag, _ in self._arrived}
        for tag in self._asked - arrived:
            if tag in self._best:
                heapq.heappush(self._likely, (-self._best[tag], tag))
        self._asked = arrived
        self.look_around()

    def step(self) -> list[Closure]:
        """One short piece of the search."""
        if self._arrived:
            self._judge(*self._arrived.popleft())
        for _ in range(min(len(self._unrated), _RATED_A_STEP)):
            place = self._heard[self._unrated.popleft()]
            assert place.descriptor is not None
            for score, _ in self._places.index.most_like(place.descriptor)[:1]:
                self._rate(place.tag, score)
        return [each for spread in list(self._spreads) for each in self._release(spread)]

    def _rate(self, tag: int, score: float) -> None:
        if score >= LIKELY and score > self._best.get(tag, 0.0):
            self._best[tag] = score
            heapq.heappush(self._likely, (-score, tag))

    def _next(self) -> int | None:
        for tag in self._in_reach:
            if self._is_open(tag):
                return tag
        # One at a time, as a match brings its neighbours within reach.
        allowed = not self._asked and self._misses < _MISSES + _MISSES_A_PLACE * len(self)
        while allowed and self._likely:
            if self._is_open(tag := heapq.heappop(self._likely)[1]):
                return tag
        return None

    def _is_open(self, tag: int) -> bool:
        place = self._heard[tag]
        held = any(tag in spread.held for spread in self._spreads)
        return not (place.closed or place.tries >= _MOST_TRIES or held or tag in self._asked)

    def _where(self, tag: int) -> Location:
        expectation = self._expected[tag]
        frame, at = self._places.locate(expectation.keyframe)
        return Location(frame, at @ expectation.keyframe_T_place)

    def _nearest(self, tag: int) -> int | None:
        return next(self._places.near(self._where(tag), self._scale.near), None)

    def _judge(self, tag: int, shared: SharedMap) -> None:
        if tag in self._in_reach and (keyframe := self._nearest(tag)) is not None:
            guess = pose.between(self._places.locate(keyframe).pose, self._where(tag).pose)
            fit, against = match_near(shared.local_map, self._places.local_map(keyframe), guess)
            spread = self._expected[tag].spread
            spread.contradictions += against
        else:
            keyframe, fit = self._register(tag, shared)
            spread = _Spread()
            self._misses += -1 if fit else 1
        self._end_try(tag)
        if fit and keyframe is not None:
            at = fit.target_T_source
            spread.held[tag] = Closure(keyframe, self._robot, shared.keyframe, at, fit.deviations)
            spread.sure += fit.meets(UNAIDED)
            if spread not in self._spreads:
                self._spreads.append(spread)
            for other, place_T_other in shared.adjacent.items():
                self._heard.setdefault(other, HeardPlace(other))
                if self._is_open(other) or other in self._asked:
                    self._expected[other] = _Expectation(keyframe, at @ place_T_other, spread)
                    if self._nearest(other) is not None:
                        self._in_reach[other] = None

    def _register(self, tag: int, shared: SharedMap) -> tuple[int | None, Fit | None]:
        descriptor = self._heard[tag].descriptor
        ranked = self._places.index.most_like(descriptor) if descriptor else []
        for _, keyframe in islice(ranked, _CANDIDATES):
            if fit := register(shared.local_map, self._places.local_map(keyframe)):
                return keyframe, fit
        return None, None

    def _end_try(self, tag: int) -> None:
        self._asked.discard(tag)
        self._expected.pop(tag, None)
        self._in_reach.pop(tag, None)
        self._heard[tag].tries += 1
        self._archive.keep_heard(self._robot, self._heard[tag])

    def _release(self, spread: _Spread) -> list[Closure]:
        ahead = [tag for tag in self._in_reach if self._expected[tag].spread is spread]
        support = spread.sure - _OUTVOTED * spread.contradictions
        spread.confirmed |= support >= (_CONFIRMING if ahead else 1)
        if not spread.confirmed and ahead:
            return []
        self._spreads.remove(spread)
        held, spread.held = spread.held, {}
        if not spread.confirmed:
            self._misses += len(held) + 1
            self._expected = {t: e for t, e in self._expected.items() if e.spread is not spread}
            return []
        for tag in held:
            self._heard[tag].closed = True
            self._archive.keep_heard(self._robot, self._heard[tag])
        return list(held.values())
