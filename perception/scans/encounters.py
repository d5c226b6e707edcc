"""Loop closures with one other robot: which of its local maps to ask for, and what they show.

A descriptor suggests a first match. Each local map says where the places next to it lie, so the
search spreads from there by proximity, as far as both robots have been. Look-alike corridors agree
for a while too, so the closures of such a spread are held back until it has gone far enough
without a contradiction.
"""

from collections import deque
from dataclasses import dataclass, field

from perception.scans.archive import Archive, HeardPlace, Place
from perception.scans.descriptor import describe
from perception.scans.index import DescriptorIndex
from perception.scans.local_map import LocalMap
from perception.scans.own_places import Closure, OwnPlaces
from perception.scans.scale import Scale
from perception.scans.shared_map import SharedMap
from perception.scans.shortlist import Shortlist
from perception.scans.verification import SAME_SITE, UNAIDED, Fit, Standards, match_near
from perception.scans.whereabouts import Location
from protocol.graph import pose
from protocol.graph.arrays import Floats

MOST_HEARD = 200_000
"""Places of one robot."""
_MOST_EXPECTED = 2000
"""Each is looked for again at every new place. The oldest go."""
_AT_ONCE = 3
"""Local maps asked for and not yet judged. Each answer changes which is best to ask for next."""
_MOST_TRIES = 3
_CANDIDATES = 2, 5
"""Own places that a local map is registered with: more once the two are known to share a site."""
_CONFIRMING = 6
"""Closures that a spread needs, unless it runs out of places first."""
_OUTVOTED = 4
"""Closures that one contradiction cancels."""
_RATED_A_STEP = 50
_DRIFT = 12.0
"""Times the distance of near places: how far off a merged map may have two of them."""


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
    reach: float


class Encounter:
    def __init__(self, robot: str, places: OwnPlaces, archive: Archive, scale: Scale) -> None:
        self._robot, self._places, self._archive, self._scale = robot, places, archive, scale
        self._heard: dict[int, HeardPlace] = {}
        self._index = DescriptorIndex()
        self._unrated: deque[int] = deque()
        self._shortlist = Shortlist()
        self._expected: dict[int, _Expectation] = {}
        self._in_reach: dict[int, None] = {}
        """The expected places that one of this robot's is near."""
        self._asked: set[int] = set()
        self._arrived: deque[tuple[int, SharedMap]] = deque()
        self._spreads: list[_Spread] = []
        self._merged = _Spread(confirmed=True)
        self._located = False
        """The other has told where a place is, so the two are in one frame."""
        self._tied: set[int] = set()
        """This robot's places that have a closure with the other."""

    @property
    def busy(self) -> bool:
        return bool(self._unrated or self._arrived) or any(
            not self._ahead(s) for s in self._spreads
        )

    @property
    def _same_site(self) -> bool:
        return self._located or len(self._tied) >= _CONFIRMING // 2

    @property
    def _standards(self) -> Standards:
        return SAME_SITE if self._same_site else UNAIDED

    def hear(self, place: HeardPlace) -> None:
        if len(self._heard) < MOST_HEARD:
            self.restore(place)
            self._archive.keep_heard(self._robot, self._heard[place.tag])

    def restore(self, place: HeardPlace) -> None:
        """As `hear`, for one that the archive has already."""
        known = self._heard.setdefault(place.tag, place)
        is_new = known is place or not known.descriptor
        if place.descriptor and is_new and place.descriptor[0] == self._scale.dimensions:
            known.descriptor = place.descriptor
            self._index.add(place.tag, place.descriptor)
            self._unrated.append(place.tag)
        if known is place and place.tries:
            self._shortlist.misses += -1 if place.closed else 1

    def notice(self, place: Place) -> None:
        """This robot has a new place."""
        for score, tag in self._index.most_like(place.descriptor)[:1] if place.descriptor else ():
            self._shortlist.rate(tag, score, place.keyframe)
        self.look_around()

    def locate(self, tag: int, at: Location) -> None:
        """The other robot says where a place is, in a frame that the two have merged."""
        self._located = True
        keyframe = next(self._places.near(at, _DRIFT * self._scale.near), None)
        if keyframe is not None and tag not in self._expected:
            keyframe_T_place = pose.between(self._places.locate(keyframe).pose, at.pose)
            self._expect(
                tag,
                _Expectation(
                    keyframe, keyframe_T_place, self._merged, self._places.local_map(keyframe).reach
                ),
            )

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
            self._shortlist.note_miss(tag)

    def part(self) -> None:
        """What was asked for will not come."""
        arrived = {tag for tag, _ in self._arrived}
        for tag in self._asked - arrived:
            self._shortlist.postpone(tag)
            if tag in self._expected:
                self._expected[tag] = self._expected.pop(tag)
        self._asked = arrived
        self.look_around()

    def step(self) -> list[Closure]:
        """One short piece of the search."""
        if self._arrived:
            self._judge(*self._arrived.popleft())
        for _ in range(min(len(self._unrated), _RATED_A_STEP)):
            place = self._heard[self._unrated.popleft()]
            assert place.descriptor is not None
            for score, keyframe in self._places.index.most_like(place.descriptor)[:1]:
                self._shortlist.rate(place.tag, score, keyframe)
        return [each for spread in list(self._spreads) for each in self._release(spread)]

    def _next(self) -> int | None:
        for tag in [each for each in self._in_reach if self._is_open(each)]:
            if not (self._expected[tag].spread.confirmed and self._nearest(tag) in self._tied):
                return tag
            # The other robot has passed here before, and its own closures tie the two passes.
            self._heard[tag].closed = True
            self._forget(tag)
        # One at a time, as a match brings its neighbours within reach.
        while (
            not self._asked
            and (likely := self._shortlist.pop(len(self._index), self._same_site)) is not None
        ):
            if self._is_open(likely):
                return likely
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
        return next(self._places.near(self._where(tag), self._expected[tag].reach), None)

    def _judge(self, tag: int, shared: SharedMap) -> None:
        keyframe = self._nearest(tag) if tag in self._in_reach else None
        found, expected = None, None
        if keyframe is None:
            found = self._register(shared.local_map)
            if found and found[1].meets(self._standards):
                self._shortlist.misses -= 1
            else:
                self._shortlist.note_miss(tag, list(shared.adjacent))
        else:
            where, spread = self._where(tag), self._expected[tag].spread
            guess = pose.between(self._places.locate(keyframe).pose, where.pose)
            fit, against = match_near(shared.local_map, self._places.local_map(keyframe), guess)
            spread.contradictions += against
            if fit:
                found, expected = (keyframe, fit), spread
            elif against and spread is self._merged:
                found = self._register(shared.local_map, where)
        self._end_try(tag)
        if found:
            self._follow(tag, shared, *found, expected)

    def _follow(
        self, tag: int, shared: SharedMap, keyframe: int, fit: Fit, expected: _Spread | None
    ) -> None:
        """A weak fit that nothing expected is no closure, but may lead to places that fit well."""
        at, spread = fit.target_T_source, expected or _Spread()
        if expected or fit.meets(self._standards):
            spread.held[tag] = Closure(keyframe, self._robot, shared.keyframe, at, fit.deviations)
        spread.sure += fit.meets(self._standards)
        if spread not in self._spreads:
            self._spreads.append(spread)
        reach = shared.local_map.reach
        for other, place_T_other in shared.adjacent.items():
            self._expect(other, _Expectation(keyframe, at @ place_T_other, spread, reach))

    def _expect(self, tag: int, expectation: _Expectation) -> None:
        if tag not in self._heard and len(self._heard) >= MOST_HEARD:
            return
        self._heard.setdefault(tag, HeardPlace(tag))
        if self._is_open(tag) or tag in self._asked:
            self._expected[tag] = expectation
            if len(self._expected) > _MOST_EXPECTED:
                self._forget(next(iter(self._expected)))
            self._in_reach.pop(tag, None)
            if self._nearest(tag) is not None:
                self._in_reach[tag] = None

    def _register(self, place: LocalMap, about: Location | None = None) -> tuple[int, Fit] | None:
        """To the places most like it: anywhere, or as far from there as a map may have drifted."""
        ranked = [keyframe for _, keyframe in self._places.index.most_like(describe(place))]
        if about:
            ranked = [each for each in ranked if self._is_within_drift(each, about)]
        weak = None
        for keyframe in ranked[: _CANDIDATES[self._same_site]]:
            found = self._places.register(place, keyframe)
            if found and found[1].meets(self._standards):
                return found
            weak = weak or found
        return weak

    def _is_within_drift(self, keyframe: int, about: Location) -> bool:
        frame, at = self._places.locate(keyframe)
        apart = pose.distance(pose.between(at, about.pose))
        return bool(frame == about.frame and apart < _DRIFT * self._scale.near)

    def _end_try(self, tag: int) -> None:
        self._asked.discard(tag)
        self._heard[tag].tries += 1
        self._forget(tag)

    def _forget(self, tag: int) -> None:
        self._expected.pop(tag, None)
        self._in_reach.pop(tag, None)
        self._archive.keep_heard(self._robot, self._heard[tag])

    def _ahead(self, spread: _Spread) -> bool:
        """Whether it has more places to try."""
        return any(self._expected[tag].spread is spread for tag in self._in_reach)

    def _release(self, spread: _Spread) -> list[Closure]:
        ahead = self._ahead(spread)
        support = spread.sure - _OUTVOTED * spread.contradictions
        spread.confirmed |= support >= (_CONFIRMING if ahead else 1)
        if not spread.confirmed and ahead:
            return []
        self._spreads.remove(spread)
        held, spread.held = spread.held, {}
        if not spread.confirmed:
            self._shortlist.misses += len(held)
            self._expected = {t: e for t, e in self._expected.items() if e.spread is not spread}
            return []
        for tag in held:
            self._heard[tag].closed = True
            self._archive.keep_heard(self._robot, self._heard[tag])
        self._tied.update(each.keyframe for each in held.values())
        return list(held.values())
