"""Another robot's places in the order in which their descriptors make them worth asking for."""

import heapq
from collections import Counter
from collections.abc import Iterable

from perception.scans.descriptor import LIKELY

_MISSES, _MISSES_A_PLACE = 8, (0.05, 0.1)
"""Descriptors that may prove false, beyond one for each that proved true. It bounds what a robot
from another building is asked for: less of a small map, and more once the two share a site."""
_PENALTY = 0.04
"""Of likeness, for each miss at the same place or next to it. One long hedge resembles another all
along, and would use up the misses."""


class Shortlist:
    def __init__(self) -> None:
        self.misses = 0
        self._heap: list[tuple[float, int]] = []
        self._best: dict[int, tuple[float, int]] = {}
        """By tag: the likeness, and the keyframe of this robot's place that has it."""
        self._missed_tags: Counter[int] = Counter()
        self._missed_keyframes: Counter[int] = Counter()

    def rate(self, tag: int, likeness: float, keyframe: int) -> None:
        if likeness >= LIKELY and likeness > self._best.get(tag, (0.0,))[0]:
            self._best[tag] = likeness, keyframe
            self.put_back(tag)

    def put_back(self, tag: int) -> None:
        if tag in self._best:
            heapq.heappush(self._heap, (-self._score(tag), tag))

    def postpone(self, tag: int) -> None:
        """It did not come. If it is too large for the budget, it must not keep the others back."""
        self._missed_tags[tag] += 1
        self.put_back(tag)

    def pop(self, described: int, same_site: bool) -> int | None:
        """The best, while so many described places allow for another miss."""
        allowed = min(_MISSES, 1 + described / 4) + _MISSES_A_PLACE[same_site] * described
        while self._heap and self.misses < allowed:
            negated, tag = heapq.heappop(self._heap)
            if -negated <= self._score(tag):
                return tag
            self.put_back(tag)
        return None

    def note_miss(self, tag: int, adjacent: Iterable[int] = ()) -> None:
        self.misses += 1
        self._missed_tags.update(adjacent)
        if tag in self._best:
            self._missed_keyframes[self._best[tag][1]] += 1

    def _score(self, tag: int) -> float:
        likeness, keyframe = self._best[tag]
        return likeness - _PENALTY * (self._missed_tags[tag] + self._missed_keyframes[keyframe])
