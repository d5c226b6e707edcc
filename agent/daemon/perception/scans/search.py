"""The matcher's search for loop closures: it takes in solves and neighbours' news, and asks."""

from contextlib import suppress
from random import Random

import numpy as np

from agent.daemon.perception.scans.jobs import ScanJob, ScanResult
from agent.daemon.perception.scans.probes import Answerer, Prober
from agent.store.lidar import LidarStore
from perception.scans.archive import HeardPlace
from perception.scans.descriptor import DESCRIPTOR_BYTES
from perception.scans.mapper import ScanMapper
from perception.scans.own_places import Closure
from perception.scans.shared_map import unpack_shared
from perception.scans.whereabouts import Solution
from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.errors import BadInput
from protocol.team.inputs import Measurement, PoseVector, full_vector
from protocol.team.places.messages import (
    Began,
    Described,
    Ended,
    Mapped,
    News,
    Probe,
    Probed,
    Wanted,
)


class Search:
    def __init__(self, mapper: ScanMapper, store: LidarStore, random: Random) -> None:
        self._mapper, self._store, self._random = mapper, store, random
        self._answerer = Answerer(mapper, random)
        self._probers: dict[str, Prober] = {}
        self._reachable: set[str] = set()

    def step(self, job: ScanJob, news: list[tuple[str, News]], result: ScanResult) -> None:
        mapper = self._mapper
        if job.solution:
            ids, frames = (np.frombuffer(each, np.int64) for each in job.solution[:2])
            mapper.move(Solution(ids, frames, np.frombuffer(job.solution[2]).reshape(-1, 4, 4)))
        if job.paused:
            mapper.finish_places()
        for peer, each in news:
            self._hear(peer, each, result)
        result.closures += map(measurement_of, mapper.work())
        for peer in sorted(self._reachable):
            prober = self._probers[peer]
            prober.due |= bool(job.solution or mapper.new_places)
            result.messages += [(peer, Wanted(tag)) for tag in mapper.encounter(peer).wants()]
            if probe := prober.probe():
                result.messages.append((peer, probe))
        result.descriptors = [(p.tag, p.descriptor) for p in mapper.new_places if p.descriptor]
        mapper.new_places.clear()
        result.places, result.busy = len(mapper.places.by_keyframe), mapper.busy

    def _hear(self, peer: str, news: News, result: ScanResult) -> None:
        mapper = self._mapper
        if peer not in self._probers:
            self._probers[peer] = Prober(mapper, peer, self._random)
        match news:
            case Began():
                self._reachable.add(peer)
            case Ended():
                self._reachable.discard(peer)
                self._probers[peer].part()
                mapper.encounter(peer).part()
            case Described():
                self._note(peer, news)
            case Wanted(tag):
                result.messages.append((peer, Mapped(tag, mapper.shared_map(tag) or b"")))
            case Mapped(tag, content):
                shared = None
                with suppress(BadInput):
                    shared = unpack_shared(content)
                mapper.encounter(peer).receive(tag, shared)
            case Probe():
                answer = Probed()
                with suppress(BadInput):
                    answer = self._answerer.answer(news)
                result.messages.append((peer, answer))
            case Probed():
                with suppress(BadInput):
                    self._probers[peer].take(news)

    def _note(self, peer: str, described: Described) -> None:
        encounter = self._mapper.encounter(peer, described.anew)
        self._store.keep_position(peer, described.position)
        self._probers[peer].due = True
        for tag, descriptor in described.descriptors:
            if len(descriptor) == DESCRIPTOR_BYTES:
                encounter.hear(HeardPlace(tag, descriptor))


def measurement_of(closure: Closure) -> Measurement:
    weights = closure.deviations.kappa, closure.deviations.tau
    at = exact_vector(closure.keyframe_T_other)
    return Measurement(closure.keyframe, closure.other, at, *weights, target_robot=closure.robot)


def exact_vector(matrix: Floats) -> PoseVector:
    """Exactly planar, if the pose is."""
    to_vector = pose.to_xy_yaw if pose.are_planar(matrix) else pose.to_xyz_xyzw
    return full_vector(tuple(to_vector(matrix).tolist()))
