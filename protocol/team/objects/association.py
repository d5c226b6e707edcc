"""Which object a sighting is of, and which objects are one."""

from dataclasses import dataclass

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.team.objects import uncertainty
from protocol.team.objects.catalogue import INDEPENDENT_SIGHTINGS, Catalogue, Object, View
from protocol.team.objects.course import Course
from protocol.team.objects.shape import Shape
from protocol.team.objects.tracker import BODY, Tracker

JOIN_SIGMAS = 2.0
# One true sighting in twenty misses the first gate and starts an object: this one takes it back.
MERGE_SIGMAS = 3.0
# How much better than a look-alike an object must fit, in squared standard deviations.
_LOOK_ALIKE_MARGIN = 9.0
_TRACKED = 48
_STRAY_KEYFRAMES = 8
_WOKEN = 2
_RECENT_VIEWS = 300
_AGREEING_PAIRS = 3


@dataclass(frozen=True)
class _Pair:
    """Two tracked objects that may be one."""

    keys: tuple[int, int]
    residual: Floats
    covariance: Floats
    distance: float


class Associator:
    """Decides, and leaves it to its caller to write each decision into the catalogue."""

    def __init__(self, catalogue: Catalogue, course: Course) -> None:
        self._catalogue = catalogue
        self._objects = catalogue.objects
        self._course = course
        self._tracker = Tracker()
        self._keyframe: int | None = None
        self._previous: int | None = None
        self._moves = 0
        self._seen_at: dict[int, int] = {}
        """For each object, the count of moves when it was last seen or woken."""
        self._seen: set[int] = set()
        """Since duplicates were last looked for."""

    def resume(self) -> None:
        """Track the catalogue's latest views again, after a restart."""
        views = sorted(
            (keyframe, id) for id, one in self._objects.items() for keyframe in one.views
        )
        for keyframe, id in views[-_RECENT_VIEWS:]:
            one = self._objects[id]
            view = one.views[keyframe]
            self._go_to(keyframe)
            self._track(id, view, uncertainty.of_sighting(*view.weights(), one.shape), one.shape)

    def associate(
        self, label: str, shape: Shape, keyframe: int, stamp: float | None, view: View
    ) -> tuple[int, Floats]:
        """The id of the object that a sighting joins, or a new id; and its pose, turned to suit."""
        self._go_to(keyframe)
        noise = uncertainty.of_sighting(view.kappa, view.tau, shape)
        id = self._nearest(label, shape, stamp, view, noise)
        if id is None and self._wake(label, keyframe, view):
            id = self._nearest(label, shape, stamp, view, noise)
        turned = view.keyframe_T_object
        if id is None:
            id = self._catalogue.next_id
        else:
            turned = shape.nearest(turned, self._tracker.between(BODY, id))
            if earlier := self._objects[id].views.get(keyframe):
                noise = noise * max(1.0, earlier.count / INDEPENDENT_SIGHTINGS)
        self._track(id, view, noise, shape)
        self._seen.add(id)
        return id, turned

    def duplicates(self) -> list[tuple[int, int, Floats]]:
        """Each object and its duplicate, which the tracker now holds as one; duplicate_T_kept."""
        seen = sorted(self._seen.intersection(self._tracker.keys))
        self._seen.clear()
        pairs = [pair for id in seen for pair in self._pairs(self._objects[id])]
        pairs = sorted({pair.keys: pair for pair in pairs}.values(), key=lambda pair: pair.distance)
        merged: list[tuple[int, int]] = []
        used: set[int] = set()
        for pair in pairs:
            if used.isdisjoint(pair.keys):
                for sure in self._vouched(pair, [p for p in pairs if used.isdisjoint(p.keys)]):
                    used.update(sure.keys)
                    merged.append(sure.keys)
        turns = [
            self._objects[kept].shape.turn_between(np.eye(4), self._tracker.between(gone, kept))
            for kept, gone in merged
        ]
        for kept, duplicate in merged:
            self.fuse(kept, duplicate)
        return [(*keys, turn) for keys, turn in zip(merged, turns, strict=True)]

    def fuse(self, kept: int, duplicate: int) -> None:
        """Tell the tracker that two objects are one."""
        if duplicate not in self._tracker.keys:
            return
        if kept in self._tracker.keys:
            shape = self._objects[kept].shape
            residual = self._tracker.compare([kept], duplicate, np.eye(4), shape).residuals[0]
            self._tracker.update(kept, duplicate, residual, _unseen(shape))
            self._seen.add(kept)
        self._tracker.drop(duplicate)

    def _go_to(self, keyframe: int) -> None:
        if self._keyframe not in (None, keyframe):
            self._tracker.move(*self._motion(self._keyframe, keyframe))
            self._previous, self._moves = self._keyframe, self._moves + 1
        self._keyframe = keyframe

    def _motion(self, start: int, end: int) -> tuple[Floats, Floats]:
        return pose.between(*self._course.poses([start, end])), self._course.drift(start, end)

    def _tracked(self, label: str) -> list[Object]:
        return [
            self._objects[id] for id in self._tracker.keys[1:] if self._objects[id].label == label
        ]

    def _nearest(
        self, label: str, shape: Shape, stamp: float | None, view: View, noise: Floats
    ) -> int | None:
        options = [one for one in self._tracked(label) if stamp not in one.stamps]
        if not options:
            return None
        found = self._tracker.compare(
            [one.id for one in options], BODY, view.keyframe_T_object, shape
        )
        covariances = found.covariances + noise
        distances = uncertainty.squared_distance(found.residuals, covariances)
        inside = np.flatnonzero(distances < uncertainty.gate(JOIN_SIGMAS, shape.freedoms))
        # By likelihood: by distance alone, the vaguest object would take every sighting.
        surprise = distances[inside] + np.linalg.slogdet(covariances[inside])[1]
        surprise -= 2 * np.log([options[index].sightings for index in inside])
        for index in inside[np.argsort(surprise)]:
            one: Object = options[index]
            if not self._mistakable(one, found.residuals[index], found.covariances[index]):
                return one.id
        return None

    def _mistakable(self, one: Object, residual: Floats, covariance: Floats) -> bool:
        """Whether drift may have put a look-alike, known or not, where the object was expected.

        Look-alikes are taken to stand as close to it as the nearest that it was seen with. One
        that has stayed in view is not in doubt.
        """
        if self._previous in one.views or self._keyframe in one.views:
            return False
        others = [o for o in self._tracked(one.label) if o is not one and o.sightings > 1]
        distances = self._tracker.distances(one.id, [other.id for other in others])
        off = float(np.linalg.norm(residual[:3]))
        variance = np.linalg.eigvalsh(covariance[:3, :3])[-1]
        close = (distances - off) ** 2 - off**2 < _LOOK_ALIKE_MARGIN * variance
        return any(one.distinct_from(others[i]) for i in np.flatnonzero(close | (distances < off)))

    def _track(self, id: int, view: View, noise: Floats, shape: Shape) -> None:
        self._seen_at[id] = self._moves
        if id in self._tracker.keys:
            found = self._tracker.compare([id], BODY, view.keyframe_T_object, shape)
            self._tracker.update(id, BODY, found.residuals[0], noise)
            return
        while len(self._tracker.keys) > _TRACKED:
            self._tracker.drop(min(self._tracker.keys[1:], key=self._worth))
        self._tracker.add(id, BODY, view.keyframe_T_object, noise)

    def _worth(self, id: int) -> tuple[int, int]:
        """The tracker lets go of what it has not seen for longest, and of strays sooner."""
        one = self._objects[id]
        return self._seen_at[id] + _STRAY_KEYFRAMES * one.repeated, one.sightings

    def _wake(self, label: str, keyframe: int, view: View) -> bool:
        """Track again those objects of the label that the estimate puts near a sighting."""
        tracked = set(self._tracker.keys)
        dormant = [
            one
            for one in self._objects.values()
            if one.label == label and one.repeated and one.id not in tracked
        ]
        if not dormant:
            return False
        here, *there = self._course.poses([keyframe, *(one.last_keyframe for one in dormant)])
        last = np.array([one.views[one.last_keyframe].keyframe_T_object for one in dormant])
        offsets = pose.between(np.array(there) @ last, here @ view.keyframe_T_object)
        woken = False
        for index in np.argsort(pose.distance(offsets))[:_WOKEN]:
            one = dormant[index]
            spread = self._placed_from(BODY, keyframe, one)[1][:3, :3] + np.eye(3) / view.tau
            offset = offsets[index, :3, 3]
            if uncertainty.squared_distance(offset, spread) < uncertainty.gate(MERGE_SIGMAS, 3):
                self._retrack(one, keyframe)
                woken = True
        return woken

    def _retrack(self, one: Object, keyframe: int) -> None:
        # Hung on whatever was seen nearest in time, old objects keep the drift that they share.
        last_seen = {id: self._objects[id].last_keyframe for id in self._tracker.keys[1:]}
        last_seen[BODY] = keyframe
        base = min(last_seen, key=lambda key: (abs(last_seen[key] - one.last_keyframe), -key))
        self._seen_at[one.id] = self._moves
        self._tracker.add(one.id, base, *self._placed_from(base, last_seen[base], one))

    def _placed_from(self, base: int, keyframe: int, one: Object) -> tuple[Floats, Floats]:
        """base_T_object and its covariance, by way of the object's last view and the odometry."""
        view = one.views[one.last_keyframe]
        keyframe_T_last, drift = self._motion(keyframe, one.last_keyframe)
        covariance = uncertainty.of_sighting(*view.weights(), one.shape)
        covariance += uncertainty.carried(pose.inverse(view.keyframe_T_object), drift)
        placed = keyframe_T_last @ view.keyframe_T_object
        if base != BODY:
            seen = self._objects[base].views[keyframe]
            placed = pose.between(seen.keyframe_T_object, placed)
            noise = uncertainty.of_weights(*seen.weights())
            covariance += uncertainty.carried(pose.inverse(placed), noise)
        return placed, covariance

    def _pairs(self, one: Object) -> list[_Pair]:
        others = [other for other in self._tracked(one.label) if other is not one]
        if not others:
            return []
        found = self._tracker.compare([other.id for other in others], one.id, np.eye(4), one.shape)
        distances = uncertainty.squared_distance(
            found.residuals, found.covariances + _unseen(one.shape)
        )
        near = np.flatnonzero(distances < uncertainty.gate(MERGE_SIGMAS, one.shape.freedoms))
        return [self._pair(one, others[i]) for i in near if not one.seen_with(others[i])]

    def _pair(self, a: Object, b: Object) -> _Pair:
        # Neighbours may know of a repeatedly seen object: its id is the one to keep.
        kept, duplicate = sorted((a, b), key=lambda one: (one.repeated, one.id), reverse=True)
        found = self._tracker.compare([kept.id], duplicate.id, np.eye(4), kept.shape)
        residual, covariance = found.residuals[0], found.covariances[0] + _unseen(kept.shape)
        distance = float(uncertainty.squared_distance(residual, covariance))
        return _Pair((kept.id, duplicate.id), residual, covariance, distance)

    def _vouched(self, first: _Pair, others: list[_Pair]) -> list[_Pair]:
        """A pair that is plain to see, or several that one drift explains; otherwise none."""
        if not any(
            self._mistakable(self._objects[id], first.residual, first.covariance)
            for id in first.keys
        ):
            return [first]
        group = [first]
        for pair in others:
            apart = all(set(pair.keys).isdisjoint(other.keys) for other in group)
            if apart and self._agree([*group, pair]):
                group.append(pair)
                if len(group) == _AGREEING_PAIRS:
                    return group
        return []

    def _agree(self, group: list[_Pair]) -> bool:
        covariance = np.block(
            [
                [
                    a.covariance if a is b else self._tracker.correlation(a.keys, b.keys)
                    for b in group
                ]
                for a in group
            ]
        )
        residual = np.concatenate([pair.residual for pair in group])
        freedoms = sum(self._objects[pair.keys[0]].shape.freedoms for pair in group)
        distance = uncertainty.squared_distance(residual, covariance)
        return bool(distance < uncertainty.gate(JOIN_SIGMAS, freedoms))


def _unseen(shape: Shape) -> Floats:
    return uncertainty.of_sighting(np.inf, np.inf, shape)
