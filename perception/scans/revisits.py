"""Loop closures within one robot, in a mapping session and between them."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice

from perception.scans.descriptor import LIKELY
from perception.scans.local_map import LocalMap
from perception.scans.own_places import Closure, OwnPlaces
from perception.scans.verification import UNAIDED, Fit, match_near
from perception.scans.whereabouts import Whereabouts
from protocol.graph import pose

_RECENT = 45
"""Keyframes. Places nearer in one mapping session share scans, or scan matching has tied them."""
_PASSES = 2
"""Earlier passes that a new place is tied to."""
_BY_DESCRIPTOR = 2
_RETRIES = 2
"""Of a place with no closure, as solves move it."""
_SAME_VIEW = 0.8
"""Overlap, from which a place close to an earlier one adds nothing."""


class Revisits:
    def __init__(self, places: OwnPlaces, whereabouts: Whereabouts, reach: float) -> None:
        self._places, self._whereabouts, self._reach = places, whereabouts, reach
        self._due: dict[int, None] = {}
        self._retries: Counter[int] = Counter()

    @property
    def busy(self) -> bool:
        return bool(self._due)

    def search(
        self, keyframe: int, place: LocalMap, descriptor: bytes | None
    ) -> tuple[list[Closure], bool]:
        """For a new place: its closures, and whether an earlier place shows all that it does."""
        fits = dict(self._by_proximity(keyframe, place))
        known = any(
            fit.overlap >= _SAME_VIEW and pose.distance(fit.target_T_source) < place.scale.near / 2
            for fit in fits.values()
        )
        if descriptor:
            fits |= islice(self._by_descriptor(keyframe, place, descriptor, bool(fits)), 1)
        return [_closure(keyframe, *each) for each in fits.items()], known

    def reconsider(self, keyframes: Iterable[int]) -> None:
        for each in keyframes:
            if not self._places.by_keyframe[each].closed and self._retries[each] < _RETRIES:
                self._due[each] = None

    def step(self) -> list[Closure]:
        """Look again around one place that a solve has moved."""
        keyframe, _ = self._due.popitem()
        if not self._earlier_passes(keyframe):
            return []
        self._retries[keyframe] += 1
        fits = list(self._by_proximity(keyframe, self._places.local_map(keyframe)))
        if fits:
            self._places.close(keyframe)
        return [_closure(keyframe, *each) for each in fits]

    def _by_proximity(self, keyframe: int, place: LocalMap) -> Iterator[tuple[int, Fit]]:
        at = self._places.locate(keyframe).pose
        for other in self._earlier_passes(keyframe):
            guess = pose.between(self._places.locate(other).pose, at)
            if fit := match_near(place, self._places.local_map(other), guess)[0]:
                yield other, fit

    def _earlier_passes(self, keyframe: int) -> list[int]:
        found: list[int] = []
        for other in self._places.near(self._places.locate(keyframe), self._reach):
            if other < keyframe and all(self._are_apart(other, e) for e in (keyframe, *found)):
                found.append(other)
        return found[:_PASSES]

    def _by_descriptor(
        self, keyframe: int, place: LocalMap, descriptor: bytes, closed: bool
    ) -> Iterator[tuple[int, Fit]]:
        """Once it is `closed`, only a place in another frame can add anything."""
        frame = self._places.locate(keyframe).frame
        others = (
            other
            for score, other in self._places.index.most_like(descriptor)
            if score >= LIKELY and self._are_apart(other, keyframe)
            if not closed or self._places.locate(other).frame != frame
        )
        for other in islice(others, _BY_DESCRIPTOR):
            found = self._places.register(place, other, partial(self._are_apart, keyframe))
            if found and found[1].meets(UNAIDED):
                yield found

    def _are_apart(self, one: int, other: int) -> bool:
        session_of = self._whereabouts.session_of
        return abs(one - other) > _RECENT or session_of(one) != session_of(other)


def _closure(keyframe: int, earlier: int, fit: Fit) -> Closure:
    return Closure(earlier, None, keyframe, fit.target_T_source, fit.deviations)
