"""Takes sightings in, lets them wait for their keyframes, and turns them into objects."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from msgspec import msgpack
from msgspec.structs import replace

from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.errors import BadInput
from protocol.team.inputs import Sighting, full_vector
from protocol.team.limits import MAX_WAITING
from protocol.team.memory.odometry import vector_of
from protocol.team.memory.state import Memory
from protocol.team.objects.association import Associator
from protocol.team.objects.catalogue import Observation
from protocol.team.objects.constellation import Landmark
from protocol.team.objects.memory import Associated, Merged, ObjectMemory, Sighted, key_of
from protocol.team.objects.motion import MotionModel
from protocol.team.objects.revisits import Revisits
from protocol.team.objects.symmetry_group import check_symmetry

USUAL_KAPPA, USUAL_TAU = 0.5 / math.radians(5.0) ** 2, 0.05**-2  # If unstated: 5 degrees, 5 cm.
_SIGHTINGS_A_POLL = 16  # Each takes about a millisecond, and heartbeats and queries wait meanwhile.


class Mapper:
    def __init__(self, memory: Memory, objects: ObjectMemory, motion: MotionModel) -> None:
        self._memory, self._motion = memory, motion
        self._objects, self._catalogue = objects, objects.catalogue
        self.resume()
        self._revisits = Revisits(self._catalogue, motion)
        self._by_keyframe: dict[int, list[int]] = defaultdict(list)
        self._by_stamp: list[tuple[float, int]] = []
        self._ready: list[tuple[int, float, int]] = []
        """A heap of keyframe row, stamp and key: sightings are associated in the order seen."""
        self._attached_to: dict[int, tuple[int, Floats]] = {}
        self._checked_at: object = None
        for key, sighting in self._objects.waiting.items():
            self._queue(key, sighting)

    @property
    def attached_keyframes(self) -> set[int]:
        """Those of the sightings that are about to be associated."""
        return {keyframe for keyframe, _ in self._attached_to.values()}

    @property
    def busy(self) -> bool:
        return bool(self._ready) or self._checked_at != self._progress()

    def resume(self) -> None:
        """Track the catalogue's latest objects, as after a restart."""
        self._associator = Associator(self._catalogue, self._motion)
        with self._numerically_guarded():
            self._associator.resume()

    def feed(self, sighting: Sighting) -> None:
        label = " ".join(sighting.label.split())
        try:
            # As the journal will give it back, where 1 is 1.0: its key must outlast a restart.
            packed = msgpack.encode(replace(sighting, label=label, pose=full_vector(sighting.pose)))
            sighting = msgpack.decode(packed, type=Sighting)
            if sighting.symmetry is not None:
                check_symmetry(sighting.symmetry)
        except ValueError as error:
            raise BadInput(str(error)) from None
        key = key_of(sighting)
        if key in self._objects.known:
            return
        if len(self._objects.waiting) >= MAX_WAITING and not self._is_covered(sighting):
            raise BadInput(
                f"{MAX_WAITING} sightings already wait: are their stamps on the odometry's clock?"
            )
        self._memory.journal.note(Sighted(sighting))
        self._queue(key, sighting)

    def poll(self) -> None:
        if self._checked_at != self._progress():
            self._checked_at = self._progress()
            self._release()
        for _ in range(min(len(self._ready), _SIGHTINGS_A_POLL)):
            row, stamp, key = heapq.heappop(self._ready)
            self._associate(key)
            if not self._ready or self._ready[0][:2] != (row, stamp):
                with self._numerically_guarded():
                    for kept, duplicate, turn in self._associator.duplicates():
                        self._merge(kept, duplicate, turn)

    def merge_revisited(self, landmarks: list[Landmark]) -> None:
        """Merge the objects that a solve shows to have been mapped twice."""
        objects = self._catalogue.objects
        with self._numerically_guarded():
            for kept, duplicate, kept_T_duplicate in self._revisits.find(landmarks):
                if kept.id in objects and duplicate.id in objects:
                    self._associator.fuse(kept.id, duplicate.id)
                    self._merge(kept.id, duplicate.id, pose.inverse(kept_T_duplicate))

    @contextmanager
    def _numerically_guarded(self) -> Iterator[None]:
        """Absurd weights or distances can wreck the EKF's covariance. Then it starts afresh."""
        try:
            with np.errstate(all="raise", under="ignore"):
                yield
        except (ValueError, FloatingPointError):  # numpy's LinAlgError is a ValueError.
            self._associator = Associator(self._catalogue, self._motion)

    def _progress(self) -> object:
        """All that can end a sighting's wait."""
        if not self._objects.waiting:
            return self._checked_at
        graph, fed = self._memory.graph, len(self._objects.known)
        sizes = len(graph.trajectory), len(graph.own), len(self._memory.solved.own.ids)
        return fed, sizes, self._motion.newest_stamp

    def _is_covered(self, sighting: Sighting) -> bool:
        if len(self._ready) >= MAX_WAITING:
            return False
        if sighting.keyframe is not None:
            return self._motion.is_placed(sighting.keyframe)
        return self._motion.locate(sighting.stamp or 0.0) is not None

    def _queue(self, key: int, sighting: Sighting) -> None:
        if sighting.keyframe is None:
            heapq.heappush(self._by_stamp, (sighting.stamp or 0.0, key))
        else:
            self._attach(key, sighting.keyframe, np.eye(4))

    def _attach(self, key: int, keyframe: int, keyframe_T_body: Floats) -> None:
        self._attached_to[key] = keyframe, keyframe_T_body
        self._by_keyframe[keyframe].append(key)

    def _release(self) -> None:
        ids, newest = self._memory.graph.trajectory.ids, self._motion.newest_stamp
        while self._by_stamp and self._by_stamp[0][0] <= newest:
            stamp, key = self._by_stamp[0]
            located = self._motion.locate(stamp)
            if located is None and ids and not self._motion.is_placed(ids[-1]):
                break
            # One from before the odometry began has nowhere to go, and is left waiting.
            heapq.heappop(self._by_stamp)
            if located is not None:
                self._attach(key, *located)
        rows = self._memory.graph.trajectory.rows
        for keyframe in filter(self._motion.is_placed, self._by_keyframe.keys() & rows.keys()):
            for key in self._by_keyframe.pop(keyframe):
                stamp = self._objects.waiting[key].stamp or 0.0
                heapq.heappush(self._ready, (rows[keyframe], stamp, key))

    def _associate(self, key: int) -> None:
        sighting = self._objects.waiting[key]
        keyframe, keyframe_T_body = self._attached_to.pop(key)
        body_T_object = pose.from_xyz_xyzw(sighting.pose)
        stated = sighting.kappa or USUAL_KAPPA, sighting.tau or USUAL_TAU
        weights = self._motion.weights_at_keyframe(keyframe_T_body, body_T_object, *stated)
        seen = Observation(keyframe_T_body @ body_T_object, *weights)
        id, turned = self._catalogue.next_id, seen.keyframe_T_object
        with self._numerically_guarded():
            id, turned = self._associator.associate(sighting, keyframe, seen)
        self._memory.journal.note(Associated(key, id, keyframe, vector_of(turned), *weights))

    def _merge(self, kept: int, duplicate: int, duplicate_T_kept: Floats) -> None:
        self._memory.journal.note(Merged(kept, duplicate, vector_of(duplicate_T_kept)))
