"""All that a robot does with objects, as the rest of its state machine sees it."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.keys import name_order
from protocol.team.inputs import MAX_COORDINATE, full_vector
from protocol.team.link.streams import Stream
from protocol.team.memory.odometry import vector_of
from protocol.team.memory.solved import Solved
from protocol.team.memory.state import Memory
from protocol.team.objects.constellation import WARP_METRES, WARP_RADIANS, Constellation, Landmark
from protocol.team.objects.endpoints import ObjectMatcher, ObjectSender, Published, poses_of
from protocol.team.objects.mapper import Mapper
from protocol.team.objects.memory import ObjectMemory, solved_objects
from protocol.team.objects.messages import (
    MAX_SHARED_OBJECTS,
    ObjectMessage,
    Reference,
    SharedObject,
)
from protocol.team.objects.motion import MotionModel
from protocol.team.settings import Settings
from protocol.team.status import MapObject, Variable

_WEIGHT_CHANGE = 2.0  # A ratio of weights that is worth sending an object again for.


class ObjectLayer:
    def __init__(self, memory: Memory, objects: ObjectMemory, settings: Settings) -> None:
        self._memory, self._start = memory, settings.objects.start
        self._objects = objects
        self._objects.share = settings.objects.share
        self.motion = MotionModel(memory, settings.odometry)
        self.mapper = Mapper(memory, objects, self.motion)
        self._endpoints: dict[str, ObjectSender | ObjectMatcher] = {}
        self._linked: list[str] = []
        self._published = Published(Reference(0, memory.solved.frame, None), {}, np.zeros(3))
        self._published_from: Solved | None = None

    @property
    def busy(self) -> bool:
        """Whether another poll would do something."""
        return self.mapper.busy or self._is_stale or any(True for _ in self._due())

    def resume(self) -> None:
        """After keyframes have left the graph."""
        self.motion.forget()
        self.mapper.resume()

    def open(self, peer: str, stream: Stream) -> None:
        if peer not in self._endpoints:
            lower = name_order(self._memory.graph.name) < name_order(peer)
            kind = ObjectMatcher if lower else ObjectSender
            self._endpoints[peer] = kind(peer, self._memory, self._objects)
        self._endpoints[peer].link()
        self._linked.append(peer)

    def close(self, peer: str) -> None:
        self._linked.remove(peer)

    def receive(self, peer: str, message: ObjectMessage) -> None:
        self._endpoints[peer].receive(message)

    def poll(self, send: Callable[[str, ObjectMessage], None]) -> None:
        self.mapper.poll()
        if self._is_stale:
            self._publish()
        # Matching takes a while: one neighbour at a time, and each in turn.
        if self._objects.known and (neighbour := next(self._due(), None)):
            self._linked.remove(neighbour)
            self._linked.append(neighbour)
            for message in self._endpoints[neighbour].poll(self._published):
                send(neighbour, message)

    def waiting_for(self) -> Iterator[str]:
        if self._objects.waiting and not self.mapper.busy:
            yield f"the odometry or keyframes that {len(self._objects.waiting)} sightings need"
        for neighbour, endpoint in self._endpoints.items():
            if endpoint.ambiguous:
                yield f"more objects in common with {neighbour}, as their match is ambiguous"

    def map_objects(self) -> list[MapObject]:
        same_as: dict[int, list[Variable]] = {}
        for neighbour in sorted(self._objects.matches, key=name_order):
            for own, theirs in self._objects.accepted(neighbour, self._memory.solved):
                same_as.setdefault(own, []).append((neighbour, theirs))
        vectors = pose.to_xyz_xyzw(self._objects.variables(self._memory.solved).poses).tolist()
        return [
            MapObject(one.id, one.label, tuple(at), one.sightings, tuple(same_as.get(one.id, ())))
            for one, at in zip(self._objects.catalogue.confirmed().values(), vectors, strict=True)
        ]

    @property
    def _is_stale(self) -> bool:
        return bool(self._objects.known) and self._published_from is not self._memory.solved

    def _due(self) -> Iterator[str]:
        linked = self._linked if self._objects.known else []
        return (name for name in linked if self._endpoints[name].is_due(self._published))

    def _publish(self) -> None:
        """Only solved poses are shared: until then, odometry's drift is in them."""
        solved = self._published_from = self._memory.solved
        confirmed = self._objects.catalogue.confirmed()
        landmarks = [
            Landmark.of(id, one.label, one.group, placed, *one.weights())
            for id, placed in solved_objects(solved).items()
            if (one := confirmed.get(id)) and _can_be_sent(placed)
        ]
        self.mapper.merge_revisited(landmarks)
        shared = [one for one in landmarks if self._objects.may_share(one.id)]
        before = self._published.objects if solved.frame == self._published.reference.frame else {}
        objects = _to_send(shared[-MAX_SHARED_OBJECTS:], before)
        if objects == self._published.objects and solved.frame == self._published.reference.frame:
            return
        frame_T_start = self._memory.graph.trajectory.poses()[0]
        world_T_frame = None
        if self._start is not None:
            world_T_start = pose.from_xyz_xyzw(full_vector(self._start))
            located = world_T_start @ pose.inverse(frame_T_start)
            world_T_frame = vector_of(located) if _can_be_sent(located) else None
        reference = Reference(self._objects.origin, solved.frame, world_T_frame)
        self._published = Published(reference, objects, frame_T_start[:3, 3].copy())


def _can_be_sent(matrix: Floats) -> bool:
    return math.hypot(*matrix[:3, 3]) < MAX_COORDINATE / 2


def _to_send(shared: list[Landmark], before: Mapping[int, SharedObject]) -> dict[int, SharedObject]:
    """What was sent of an object is kept while it is within its own standard deviation."""
    now = Constellation(shared)
    fresh = [
        SharedObject(one.id, one.label, tuple(vector), *one.weights())
        for one, vector in zip(shared, pose.to_xyz_xyzw(now.poses).tolist(), strict=True)
    ]
    sent = [before.get(one.id, one) for one in fresh]
    moved = pose.between(poses_of(sent), now.poses)
    near = pose.distance(moved) < np.hypot(now.metres, WARP_METRES)
    near &= pose.angle(moved) < np.hypot(now.radians, WARP_RADIANS)
    return {
        new.id: old if is_near and 1 / _WEIGHT_CHANGE < new.tau / old.tau < _WEIGHT_CHANGE else new
        for new, old, is_near in zip(fresh, sent, near, strict=True)
    }
