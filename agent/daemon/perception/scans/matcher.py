"""The scan matcher: does a robot's jobs with the mapper, and keeps what comes of them."""

import zlib
from random import Random

import numpy as np

from agent.daemon.perception.scans.jobs import ScanJob, ScanResult, Started
from agent.daemon.perception.scans.search import Search, exact_vector, measurement_of
from agent.formats.scan import Scan
from agent.store.lidar import LidarStore
from perception.scans.body_scan import BodyScan, beam_ends, in_body
from perception.scans.mapper import ScanMapper, Tracked
from perception.scans.odometry import FEWEST_POINTS
from perception.scans.scale import SCALES
from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.errors import BadInput
from protocol.team.inputs import MatchedKeyframe, PoseVector, full_vector
from protocol.team.places.messages import News

_MOST_NEWS = 4096
_UNMATCHED = 10
"""Scans in a row that make a warning."""


class Matcher:
    def __init__(
        self, store: LidarStore, mount: PoseVector | None, keyframes: range, random: Random
    ) -> None:
        """`keyframes` are those that the robot has from scans. `random` gives the places' tags,
        and the keys that blind cells."""
        self._store, self._mount, self._keyframes, self._random = store, mount, keyframes, random
        self._mapper: ScanMapper | None = None
        self._early: list[tuple[str, News]] = []
        """News from before the first scan, which tells the kind of scanner."""
        self._search: Search | None = None
        self._odometry_T_matched = np.eye(4)
        self._last: tuple[float, int] | None = None
        self._empty = 0

    def start(self) -> Started:
        with self._store.guarded():
            self._store.keep_only(self._keyframes)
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
            self._early = (self._early + job.news)[:_MOST_NEWS]
            if self._search:
                news, self._early = self._early, []
                self._search.step(job, news, result)
            self._store.commit()
        result.warning = self._warning()
        return result

    def _begin(self, dimensions: int) -> ScanMapper:
        self._mapper = ScanMapper(
            SCALES[dimensions], self._store, self._keyframes.stop, self._random
        )
        self._search = Search(self._mapper, self._store, self._random)
        return self._mapper

    def _track(self, scan: Scan, odometry_is_fed: bool, result: ScanResult) -> None:
        body = self._in_body(scan)
        self._empty = 0 if len(body.points) else self._empty + 1
        if not self._mapper and scan.points is not None and len(body.points) < FEWEST_POINTS:
            result.unmatched += 1  # So few do not tell whether the scanner is 2D or 3D.
            return
        known = scan.stamp, zlib.crc32(body.points.tobytes())
        # A log may hold one scan twice in a row. Any other that the store has is fed again.
        if known != self._last and self._store.has_scan(*known):
            self._last = None
            return
        self._last, mapper = known, self._mapper or self._begin(body.scale.dimensions)
        tracked = mapper.track(body)
        result.unmatched += mapper.odometry.unmatched > 0
        self._store.keep_scan(*known, tracked.keyframe, tracked.keyframe_T_body)
        if body.odometry is not None:
            self._odometry_T_matched = body.odometry @ pose.inverse(tracked.matched)
        odometry = None if scan.odometry is None else full_vector(scan.odometry)
        if not odometry_is_fed:
            odometry = odometry or exact_vector(self._odometry_T_matched @ tracked.matched)
            result.latest = scan.stamp, odometry
        if tracked.made:
            result.keyframes.append(_keyframe(tracked, scan, odometry))
        while mapper.behind:
            result.closures += map(measurement_of, mapper.work())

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
        return MatchedKeyframe(
            *known, None, announced=scan.new_session, fed=scan.odometry is not None
        )
    return MatchedKeyframe(*known, exact_vector(tracked.step), deviations.kappa, deviations.tau)


def _matrix(vector: PoseVector) -> Floats:
    return pose.from_xy_yaw(vector) if len(vector) == 3 else pose.from_xyz_xyzw(vector)
