"""The scan matcher: does a robot's jobs with the mapper, and keeps what comes of them."""

import zlib
from contextlib import suppress
from random import Random

import numpy as np

from agent.daemon.perception.scans.jobs import ScanJob, ScanResult, Started
from agent.formats.scan import Scan
from agent.store.lidar import LidarStore
from perception.scans.archive import HeardPlace
from perception.scans.body_scan import BodyScan, beam_ends, in_body
from perception.scans.descriptor import DESCRIPTOR_BYTES
from perception.scans.mapper import ScanMapper, Tracked
from perception.scans.own_places import Closure
from perception.scans.scale import SCALES
from perception.scans.shared_map import unpack_shared
from perception.scans.whereabouts import Solution
from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.errors import BadInput
from protocol.team.inputs import MatchedKeyframe, Measurement, PoseVector, full_vector
from protocol.team.limits import MAX_PLACES
from protocol.team.places.messages import Began, Described, Ended, Mapped, News, Wanted

_UNMATCHED = 10
"""Scans in a row that make a warning."""


class Matcher:
    def __init__(
        self, store: LidarStore, mount: PoseVector | None, next_keyframe: int, random: Random
    ) -> None:
        """`random` gives the places' tags."""
        self._store, self._mount, self._next, self._random = store, mount, next_keyframe, random
        self._mapper: ScanMapper | None = None
        self._early: list[tuple[str, News]] = []
        """News from before the first scan, which tells the kind of scanner."""
        self._reachable: set[str] = set()
        self._odometry_T_matched = np.eye(4)
        self._last: tuple[float, int] | None = None
        self._empty = 0

    def start(self) -> Started:
        with self._store.guarded():
            self._store.roll_back_to(self._next)
            if dimensions := self._store.dimensions:
                self._begin(dimensions)
            self._store.commit()
            described = [(p.tag, p.descriptor) for p in self._store.places() if p.descriptor]
            return Started(described, self._store.positions())

    def do(self, job: ScanJob) -> ScanResult:
        """All the job's scans, and one step of the search. Raises CoveyError if the store fails."""
        result = ScanResult()
        with self._store.guarded():
            for scan in job.scans:
                try:
                    self._track(scan, job.odometry_is_fed, result)
                except BadInput as error:
                    result.refusals.append(f"scan at {scan.stamp:.3f}: {error}")
            self._early = (self._early + job.news)[:MAX_PLACES]
            if self._mapper:
                self._search(self._mapper, job, result)
            self._store.commit()
        result.warning = self._warning()
        return result

    def _begin(self, dimensions: int) -> ScanMapper:
        self._mapper = ScanMapper(SCALES[dimensions], self._store, self._next, self._random)
        return self._mapper

    def _track(self, scan: Scan, odometry_is_fed: bool, result: ScanResult) -> None:
        body = self._in_body(scan)
        self._empty = 0 if len(body.points) else self._empty + 1
        known = scan.stamp, zlib.crc32(body.points.tobytes())
        # A log may hold one scan twice in a row. Any other that the store has is fed again.
        if known != self._last and self._store.has_scan(*known):
            return
        self._last, mapper = known, self._mapper or self._begin(body.scale.dimensions)
        tracked = mapper.track(body)
        self._store.keep_scan(*known, tracked.keyframe, tracked.keyframe_T_body)
        if body.odometry is not None:
            self._odometry_T_matched = body.odometry @ pose.inverse(tracked.matched)
        odometry = None if scan.odometry is None else full_vector(scan.odometry)
        if not odometry_is_fed:
            odometry = odometry or _vector(self._odometry_T_matched @ tracked.matched)
            result.latest = scan.stamp, odometry
        if tracked.made:
            result.keyframes.append(_keyframe(tracked, scan, odometry))
        while mapper.behind:
            result.closures += map(_measurement, mapper.work())

    def _in_body(self, scan: Scan) -> BodyScan:
        if scan.points is not None:
            points = np.frombuffer(scan.points, "<f4").reshape(-1, 3)
        else:
            ranges = np.array(scan.ranges, np.float64)
            beams = np.flatnonzero(
                (ranges >= scan.range_min) & (ranges < (scan.range_max or np.inf))
            )
            points = beam_ends(ranges[beams], scan.angle_min + scan.angle_increment * beams)
        mount = scan.mount or self._mount
        size = self._mapper.scale.dimensions if self._mapper else None
        points, sensor = in_body(points, _matrix(mount) if mount else np.eye(4), size)
        odometry = _matrix(scan.odometry) if scan.odometry else None
        return BodyScan(scan.stamp, points, sensor, odometry, scan.new_session)

    def _search(self, mapper: ScanMapper, job: ScanJob, result: ScanResult) -> None:
        if job.solution:
            ids, frames = (np.frombuffer(each, np.int64) for each in job.solution[:2])
            mapper.move(Solution(ids, frames, np.frombuffer(job.solution[2]).reshape(-1, 4, 4)))
        if job.paused:
            mapper.finish_places()
        news, self._early = self._early, []
        for peer, each in news:
            self._hear(mapper, peer, each, result)
        result.closures += map(_measurement, mapper.work())
        for peer in sorted(self._reachable):
            result.messages += [(peer, Wanted(tag)) for tag in mapper.encounter(peer).wants()]
        result.descriptors = [(p.tag, p.descriptor) for p in mapper.new_places if p.descriptor]
        mapper.new_places.clear()
        result.places, result.busy = len(mapper.places.by_keyframe), mapper.busy

    def _hear(self, mapper: ScanMapper, peer: str, news: News, result: ScanResult) -> None:
        match news:
            case Began():
                self._reachable.add(peer)
            case Ended():
                self._reachable.discard(peer)
                mapper.encounter(peer).part()
            case Wanted(tag):
                result.messages.append((peer, Mapped(tag, mapper.shared_map(tag) or b"")))
            case Described(anew, position, descriptors):
                encounter = mapper.encounter(peer, anew)
                self._store.keep_position(peer, position)
                for tag, descriptor in descriptors:
                    if len(descriptor) == DESCRIPTOR_BYTES and len(encounter) < MAX_PLACES:
                        encounter.hear(HeardPlace(tag, descriptor))
            case Mapped(tag, content):
                shared = None
                with suppress(BadInput):
                    shared = unpack_shared(content)
                mapper.encounter(peer).receive(tag, shared)

    def _warning(self) -> str | None:
        if self._empty >= _UNMATCHED:
            return f"the last {self._empty:,} scans have no usable return: are their ranges metres?"
        if self._mapper and (count := self._mapper.odometry.unmatched) >= _UNMATCHED:
            return f"the last {count:,} scans did not match the map, so the pose is a guess"
        return None


def _keyframe(tracked: Tracked, scan: Scan, odometry: PoseVector | None) -> MatchedKeyframe:
    assert tracked.made is not None
    known, deviations = (tracked.keyframe, scan.stamp, odometry), tracked.made.deviations
    if tracked.step is None or deviations is None:
        return MatchedKeyframe(*known, None, announced=scan.new_session)
    return MatchedKeyframe(*known, _vector(tracked.step), deviations.kappa, deviations.tau)


def _measurement(closure: Closure) -> Measurement:
    weights = closure.deviations.kappa, closure.deviations.tau
    at = _vector(closure.keyframe_T_other)
    return Measurement(closure.keyframe, closure.other, at, *weights, target_robot=closure.robot)


def _matrix(vector: PoseVector) -> Floats:
    return pose.from_xy_yaw(vector) if len(vector) == 3 else pose.from_xyz_xyzw(vector)


def _vector(matrix: Floats) -> PoseVector:
    """Exactly planar, if the pose is."""
    to_vector = pose.to_xy_yaw if pose.are_planar(matrix) else pose.to_xyz_xyzw
    return full_vector(tuple(to_vector(matrix).tolist()))
