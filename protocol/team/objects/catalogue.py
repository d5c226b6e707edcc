"""One robot's objects, and the sightings that each rests on."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.factors import relative_pose
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.team.inputs import MAX_WEIGHT, MIN_WEIGHT, Sighting
from protocol.team.objects import uncertainty
from protocol.team.objects.symmetry_group import SymmetryGroup, group_of

CONFIRMING_SIGHTINGS = 3  # More keep out more false detections, and objects seen only briefly.
INDEPENDENT_SIGHTINGS = 4  # Those from one viewpoint share most of their error: more add nothing.
_AVERAGED_SIGHTINGS = 256  # Then an observation is final, so a parked robot has nothing to solve.
_MEDIAN_STEPS = 4  # Few, as each sighting runs them again.
_MEDIAN_FLOOR = 0.5  # Of the median distance: nearer points are averaged, and none takes over.
_SAME_BEARING = np.cos(np.radians(10.0))  # Wider finds more ghosts, and hides more real objects.
_CO_VISIBLE_SHARE = 0.25  # Of the images. Fewer may be one object that was detected twice.


def bounded(weight: float) -> float:
    return min(max(float(weight), MIN_WEIGHT), MAX_WEIGHT)


@dataclass(frozen=True)
class Observation:
    """The `count` sightings of one object from one keyframe, fused into one measurement."""

    keyframe_T_object: Floats
    """All of an object's observations take the same rotation of its symmetry group."""
    kappa: float
    tau: float
    """Both are sums over the sightings."""
    count: int = 1
    _samples: Floats | None = None
    """Of more than one: each sighting's position and tau."""

    def samples(self) -> Floats:
        if self._samples is None:
            return np.append(self.keyframe_T_object[:3, 3], self.tau)[None]
        return self._samples

    def weights(self) -> tuple[float, float]:
        share = min(1.0, INDEPENDENT_SIGHTINGS / self.count)
        return share * self.kappa, share * self.tau

    def covariance(self, group: SymmetryGroup) -> Floats:
        return uncertainty.of_weights(*self.weights()) + group.free_covariance

    def fused(self, other: "Observation") -> "Observation":
        if self.count >= _AVERAGED_SIGHTINGS:
            return self
        mine, theirs = self.keyframe_T_object, other.keyframe_T_object
        rotation = pose.nearest_rotation(self.kappa * mine[:3, :3] + other.kappa * theirs[:3, :3])
        both = np.concatenate([self.samples(), other.samples()])
        median = pose.from_parts(rotation, _geometric_median(both[:, :3], both[:, 3]))
        return Observation(median, self.kappa + other.kappa, self.tau + other.tau, len(both), both)


def _geometric_median(positions: Floats, weights: Floats) -> Floats:
    """A few damped steps of Weiszfeld (1937). A detector's errors of range have a long tail."""
    median = weights @ positions / weights.sum()
    for _ in range(_MEDIAN_STEPS):
        distances = np.linalg.norm(positions - median, axis=1)
        reweighted = weights / np.maximum(distances, _MEDIAN_FLOOR * np.median(distances) + 1e-9)
        median = reweighted @ positions / reweighted.sum()
    return np.asarray(median)


@dataclass
class Object:
    id: int
    label: str
    group: SymmetryGroup
    observations: dict[int, Observation] = field(default_factory=dict)
    """By keyframe."""
    sightings: int = 0
    stamps: set[float] = field(default_factory=set)
    last_keyframe: int = 0
    _packed: dict[int, bytes] = field(default_factory=dict)
    _packed_share: float = 1.0

    def add(self, keyframe: int, seen: Observation) -> bool:
        """Whether it changed an observation."""
        known = self.observations.get(keyframe)
        self.observations[keyframe] = seen if known is None else known.fused(seen)
        self.last_keyframe = max(self.last_keyframe, keyframe)
        self._packed.pop(keyframe, None)
        return self.observations[keyframe] is not known

    def weights(self) -> tuple[float, float]:
        """How well it is located relative to its surroundings: a few sightings' worth at most."""
        sums = [(seen.kappa, seen.tau, seen.count) for seen in self.observations.values()]
        kappa, tau, count = np.sum(sums, axis=0)
        share = min(1.0, INDEPENDENT_SIGHTINGS / count)
        return bounded(share * kappa), bounded(share * tau)

    def packed_observations(self) -> bytes:
        """Its observations as entries of a table of measurements.

        Each weighs as its sightings do, so a keyframe from which the detector mostly failed counts
        for little. Together they weigh at most one sighting a keyframe: a detector's bias repeats.
        """
        per_keyframe = self._fused / len(self.observations)
        # A power of two, so that most new sightings leave the other observations as they were.
        share = 0.5 ** math.ceil(math.log2(per_keyframe))
        if share != self._packed_share:
            self._packed, self._packed_share = {}, share
        for keyframe in sorted(self.observations.keys() - self._packed.keys()):
            seen = self.observations[keyframe]
            vector = pose.to_xyz_xyzw(seen.keyframe_T_object).tolist()
            weights = self.group.kappa_share * share * seen.kappa, share * seen.tau
            record = relative_pose.pack(
                keyframe, self.id, vector, *map(bounded, weights), trusted=False
            )
            self._packed[keyframe] = record + RelativePoses.uid(record)
        return b"".join(map(self._packed.__getitem__, self.observations))

    @property
    def _fused(self) -> int:
        return sum(seen.count for seen in self.observations.values())

    @property
    def last_T_object(self) -> Floats:
        return self.observations[self.last_keyframe].keyframe_T_object

    @property
    def repeated(self) -> bool:
        return self.sightings >= CONFIRMING_SIGHTINGS

    def seen_with(self, other: "Object") -> bool:
        """Whether images show both at once, more often than a doubled detection would explain."""
        fewer = min(len(self.stamps), len(other.stamps))
        return len(self.stamps & other.stamps) > _CO_VISIBLE_SHARE * fewer

    def distinct_from(self, other: "Object") -> bool:
        """As `seen_with`, where sightings without stamps leave only keyframes to go by."""
        stamped = self.stamps and other.stamps
        return self.seen_with(other) if stamped else self.shares_keyframe(other)

    def shares_keyframe(self, other: "Object") -> bool:
        return not self.observations.keys().isdisjoint(other.observations)

    def is_ghost_of(self, other: "Object") -> bool:
        """Whether this is a detector's mistake about an object with more support.

        A detector that errs still looks the right way: it gets the range or the rotation wrong,
        and reports that in place of the true pose.
        """
        if (other.sightings, other.id) <= (self.sightings, self.id) or not self.stamps:
            return False
        shared = self.observations.keys() & other.observations.keys()
        if not shared or self.seen_with(other):
            return False
        both = ((self.observations[keyframe], other.observations[keyframe]) for keyframe in shared)
        in_line = sum(mine.count for mine, theirs in both if _same_bearing(mine, theirs))
        return 2 * in_line > self._fused


def _same_bearing(first: Observation, second: Observation) -> bool:
    a, b = first.keyframe_T_object[:3, 3], second.keyframe_T_object[:3, 3]
    return bool(a @ b >= _SAME_BEARING * np.sqrt((a @ a) * (b @ b)))


class Catalogue:
    """It follows from the calls to `record` and `merge` alone: a journal of those restores it."""

    def __init__(self) -> None:
        self.objects: dict[int, Object] = {}
        self.next_id = -1
        self._seen_from: dict[tuple[str, int], set[int]] = defaultdict(set)
        self._confirmed: dict[int, Object] = {}
        self._touched: set[int] = set()

    def clear(self) -> None:
        """Ids that were given out are not given again."""
        for each in self.objects, self._seen_from, self._touched:
            each.clear()
        self._confirmed = {}

    def record(self, id: int, sighting: Sighting, keyframe: int, seen: Observation) -> bool:
        """Add one sighting to an object, which may be new. False if the map is as it was."""
        new = Object(id, sighting.label, group_of(sighting.symmetry))
        target = self.objects.setdefault(id, new)
        self.next_id = min(self.next_id, id - 1)
        changed = target.add(keyframe, seen)
        target.sightings += 1
        if sighting.stamp is not None:
            target.stamps.add(sighting.stamp)
        self._seen_from[sighting.label, keyframe].add(id)
        self._touched.add(id)
        return changed and target.repeated

    def merge(self, kept: int, duplicate: int, duplicate_T_kept: Floats) -> None:
        gone = self.objects.pop(duplicate)
        # The older one's own sightings may all have been marginalised.
        target = self.objects.setdefault(kept, Object(kept, gone.label, gone.group))
        for keyframe, seen in gone.observations.items():
            turned = seen.keyframe_T_object @ duplicate_T_kept
            target.add(keyframe, replace(seen, keyframe_T_object=turned))
            self._seen_from[gone.label, keyframe].remove(duplicate)
            self._seen_from[gone.label, keyframe].add(kept)
        target.sightings += gone.sightings
        target.stamps |= gone.stamps
        self._confirmed.pop(duplicate, None)
        self._touched.discard(duplicate)
        self._touched.add(kept)

    def confirmed(self) -> dict[int, Object]:
        """The objects of the map, oldest first: seen repeatedly, and not another's ghost."""
        if not self._touched:
            return self._confirmed
        affected = {near.id for id in self._touched for near in self._around(self.objects[id])}
        self._touched.clear()
        ids = self._confirmed.keys() - affected
        for id in affected:
            one = self.objects[id]
            if not any(one.is_ghost_of(other) for other in self._around(one)):
                ids.add(id)
        self._confirmed = {id: self.objects[id] for id in sorted(ids, reverse=True)}
        return self._confirmed

    def _around(self, one: Object) -> list[Object]:
        """The repeatedly seen objects of its label that share a keyframe with it, itself too."""
        ids = set().union(*(self._seen_from[one.label, keyframe] for keyframe in one.observations))
        return [self.objects[id] for id in ids if self.objects[id].repeated]
