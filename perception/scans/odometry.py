"""Scan matching: each scan against a map of the last keyframes, from where the odometry expects it.

The odometry is also a prior, so it holds where the walls do not, as along a bare corridor.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from perception.scans.body_scan import BodyScan
from perception.scans.clouds import Surface, at_most, placed, voxel_means
from perception.scans.icp import Match, Prior, align, offset, planar_pose
from perception.scans.keyframe import Keyframe
from perception.scans.scale import Scale
from perception.scans.weights import Deviations
from perception.scans.wheels import STILL, WheelRecord
from protocol.graph import pose
from protocol.graph.arrays import Floats

FEWEST_POINTS, _MOST_POINTS = 10, 1500
"""Of a scan, for matching. More cost time, and gained nothing."""
_KEYFRAME_ANGLE = math.radians(20)
_FINE, _COARSE = (4.0, 1.5), (16.0, 6.0, 1.5)
"""The kernel's widths, from the expected pose and from any other."""
_DROP = 0.8
"""A match that overlaps less than this share of the usual is doubtful."""
_RETRY, _BETTER = 0.88, 1.08
"""The share below which other starts are tried, and how much more one must overlap to count."""
_NEAR_YAWS = {2: np.radians([0, -8, 8, -20, 20, -35, 35]), 3: np.radians([0, -12, 12])}
_FAR_YAWS = np.radians([sign * turn for turn in range(50, 181, 15) for sign in (-1, 1)])
_LOST, _FOUND = 0.3, 0.6
"""Overlaps: below the first a match tells nothing, and the second bridges a break."""
_PAUSE, _LONG_GAP = 1.0, 5.0
"""Seconds without a scan. After them a robot may face any way, or be anywhere."""
_ASTRAY = 10
"""Scans in a row that see something else than the map: the robot has been carried off."""
_SEEKING = 4
"""Scans."""
_JUMP = 3.0
"""Metres of odometry between two scans, beyond twice the last such step, that make a break."""
_WHEELS = Deviations(0.2, 0.5), Deviations(0.03, 0.03)
"""Of odometry: for each metre or radian moved, and at the least. Wide, as it often comes late."""
_COASTING = Deviations(0.5, 1.0), Deviations(0.05, 0.1)
"""The same, of the guess that the robot goes on as it did."""
_ANY_PACE = Deviations(2.0, 0.3)
"""Of a first step with no odometry: a recording may begin at speed."""
_MATCHED = Deviations(0.008, 0.002)
"""The least error of a step between keyframes."""
_DOUBT = Deviations(0.3, 0.1)
"""What a step may be off by when scans in it did not match."""
_PRECISE_DOUBT = 0.25
"""The share of that, where precise odometry has stood in."""
_SURE, _CERTAIN = 0.9, 0.97
"""Overlaps at which a match is believed against good odometry, and against its heading too."""
_MEMORY = 10
"""Scans, over which the usual overlap is a mean."""


@dataclass(frozen=True)
class _Last:
    stamp: float
    matched: Floats
    odometry: Floats | None


class _Expected(NamedTuple):
    motion: Floats
    wheels: bool
    paused: bool
    broken: bool
    """The robot may be anywhere."""


class ScanOdometry:
    def __init__(self, scale: Scale, recent: Sequence[Keyframe] = ()) -> None:
        """`recent` are the last keyframes of a mapping session that may go on."""
        self._scale = scale
        self._clouds: deque[Floats] = deque(maxlen=scale.recent_keyframes)
        self._map = Surface(np.zeros((0, scale.dimensions)), scale)
        self._keyframe: Keyframe | None = None
        self._last: _Last | None = None
        self._motion, self._usual, self._doubt = np.eye(4), 1.0, 0.0
        self._resumed, self._wheels = bool(recent), WheelRecord()
        self._dispute = Deviations(0.0, 0.0)
        """How far the scans since the keyframe have gone against good odometry."""
        self._has_pace = False
        """Whether the last step was matched, and so tells the next."""
        self._seeking = self._astray = self.unmatched = 0
        """Scans in a row that did not match."""
        for each in recent[-scale.recent_keyframes :]:
            self._add(each)
            self._last = _Last(each.stamp, each.matched, each.odometry)

    def track(self, scan: BodyScan) -> tuple[Floats, Keyframe | None]:
        """The body as seen from the newest keyframe, and that keyframe if this scan is it."""
        last, keyframe = self._last, self._keyframe
        if last is None or keyframe is None or scan.new_session:
            return self._begin(scan)
        expected, source = self._expect(last, scan), at_most(scan.points, _MOST_POINTS)
        empty, match = self._is_empty(source), self._match(source, last.matched, expected)
        lost, blind = match.overlap < _LOST, self._is_empty(keyframe.points)
        self.unmatched = self.unmatched + 1 if lost else 0
        # Wheels that turn as the view changes tell of a bump, and not of a robot that is carried.
        driven = expected.wheels and max(self._size(expected.motion)) > STILL and not self._astray
        self._astray = self._astray + 1 if lost and not (empty or blind or driven) else 0
        if expected.broken and empty:
            return pose.between(keyframe.matched, last.matched), None
        if (expected.broken and match.overlap < _FOUND) or self._astray > _ASTRAY:
            return self._begin(scan)
        guess = last.matched @ expected.motion
        if expected.wheels and not expected.broken and match.overlap < _CERTAIN:
            turn = max(self._size(each).radians for each in (expected.motion, self._motion))
            lost |= self._wheels.vetoes(
                self._size(pose.between(guess, match.target_T_source)), turn
            )
        matched = guess if lost else match.target_T_source
        # Rounding would double with each scan, as the next guess is made from the last two poses.
        size = self._scale.dimensions
        matched[:size, :size] = pose.nearest_rotation(matched[:size, :size])
        self._learn(guess, expected, match, lost)
        self._has_pace = not (expected.broken or lost)
        self._motion = pose.between(last.matched, matched) if self._has_pace else np.eye(4)
        # With nothing to go by, the gap since the last match goes on growing.
        stamp = last.stamp if lost and not expected.wheels else scan.stamp
        self._last, self._resumed = _Last(stamp, matched, scan.odometry), False
        step = pose.between(keyframe.matched, matched)
        moved = self._is_far(step) or self._has_strayed(step, scan)
        waits = self._is_seeking or self._astray
        # After empty scans the map must take in a view, even if the robot stands still.
        if not (expected.broken or (blind and not empty) or (moved and not waits)):
            return step, None
        spread = self._spread(step, expected.wheels)
        if not lost:
            deviations = Deviations.of(spread.information(size) + match.information)
        else:
            # Precise odometry that stands in has its share of the doubt, and no more.
            deviations = _MATCHED if expected.wheels and self._wheels.is_precise else spread
        deviations = deviations.plus(_MATCHED).plus(_DOUBT, self._doubt).plus(self._dispute)
        return self._make(scan, matched, deviations)

    @staticmethod
    def _is_empty(points: Floats) -> bool:
        return len(points) < FEWEST_POINTS

    def _learn(self, guess: Floats, expected: _Expected, match: Match, lost: bool) -> None:
        """How well scans usually match, how good the odometry is, and what this step is worth."""
        if expected.wheels and not (lost or expected.broken):
            error = self._size(pose.between(guess, match.target_T_source))
            # On a ramp a 2D scanner sees the ground, which matches well enough and moves along.
            if match.overlap < _SURE and self._wheels.rules_out(error):
                self._dispute = self._dispute.plus(error)
            if match.overlap >= _SURE:
                self._wheels.note(self._size(expected.motion), error)
        shortfall = 1.0 if lost else 1 - match.overlap / (_DROP * self._usual)
        carried_on = lost and expected.wheels and self._wheels.is_precise
        self._doubt = max(self._doubt, _PRECISE_DOUBT if carried_on else shortfall)
        self._seeking = self._seeking + 1 if expected.paused and shortfall > 0 else 0
        self._usual += 0.0 if lost else (match.overlap - self._usual) / _MEMORY

    @property
    def _is_seeking(self) -> bool:
        """A poor match after a pause stays out of the map, as the next scans may do better."""
        return 0 < self._seeking < _SEEKING

    def _expect(self, last: _Last, scan: BodyScan) -> _Expected:
        gap = abs(scan.stamp - last.stamp)
        paused = gap > _PAUSE or self._is_seeking
        if scan.odometry is None or last.odometry is None:
            broken = self._resumed or gap > _LONG_GAP
            return _Expected(np.eye(4) if broken else self._motion, False, paused, broken)
        motion = self._odometry_step(last.odometry, scan.odometry)
        jumped = self._size(motion)[0] > _JUMP + 2 * self._size(self._motion)[0]
        return _Expected(motion, True, paused, self._resumed or jumped or gap > _LONG_GAP)

    def _odometry_step(self, before: Floats, after: Floats) -> Floats:
        motion = pose.between(before, after)
        return planar_pose(*offset(np.eye(4), motion, 2)) if self._scale.dimensions == 2 else motion

    def _spread(self, motion: Floats, wheels: bool) -> Deviations:
        (metres, radians), (rate, least) = self._size(motion), _WHEELS if wheels else _COASTING
        return Deviations(
            least.metres + rate.metres * metres, least.radians + rate.radians * (radians + metres)
        )

    def _match(self, source: Floats, before: Floats, expected: _Expected) -> Match:
        scale, guess = self._scale, before @ expected.motion
        if self._is_empty(source):
            return align(source[:0], self._map, guess, scale, _FINE)
        spread = self._spread(expected.motion, expected.wheels)
        widths: Sequence[float] = _FINE
        if not (expected.wheels or self._has_pace):
            spread, widths = _ANY_PACE, (_ANY_PACE.metres / scale.noise / 2, *_COARSE)
        prior = Prior(guess, spread.information(scale.dimensions))
        best = first = align(source, self._map, guess, scale, widths, prior)
        enough = _RETRY * self._usual
        if first.overlap >= enough and not expected.broken:
            return first
        # Among starts that face every way, only a good match is not chance.
        least = max(_BETTER * first.overlap, _DROP * self._usual * expected.paused)
        # Precise odometry is left reluctantly: out of doors, a better match is often of the ground.
        if expected.wheels and self._wheels.is_precise and not expected.broken:
            least = max(least, _SURE)
        for start in self._other_starts(before, guess, expected.paused):
            loose = Prior(start, _DOUBT.information(scale.dimensions))
            other = align(source, self._map, start, scale, _COARSE, loose)
            if other.overlap > max(best.overlap, least):
                best = other
            if best.overlap >= (enough + self._usual) / 2:
                break
        return best

    def _other_starts(self, before: Floats, guess: Floats, paused: bool) -> Iterator[Floats]:
        """Wheels slip, and odometry comes late or restarts."""
        yield before @ self._motion
        yield before
        for yaw in _NEAR_YAWS[self._scale.dimensions]:
            yield guess @ planar_pose(0, 0, yaw)
        for yaw in _FAR_YAWS if paused else ():
            yield guess @ planar_pose(0, 0, yaw)

    def _is_far(self, step: Floats) -> bool:
        metres, radians = self._size(step)
        return metres >= self._scale.keyframe_distance or radians >= _KEYFRAME_ANGLE

    def _has_strayed(self, step: Floats, scan: BodyScan) -> bool:
        """Between keyframes the robot's pose follows the odometry, so that must stay near."""
        assert self._keyframe is not None
        before, after = self._keyframe.odometry, scan.odometry
        if before is None or after is None:
            return before is None and after is not None
        return self._is_far(pose.between(step, self._odometry_step(before, after)))

    def _size(self, motion: Floats) -> Deviations:
        size = self._scale.dimensions
        step = offset(np.eye(4), motion, size)
        return Deviations(math.hypot(*step[:size]), math.hypot(*step[size:]))

    def _begin(self, scan: BodyScan) -> tuple[Floats, Keyframe]:
        self._clouds.clear()
        self._astray, self._has_pace = 0, False
        self._motion, self._usual, self._resumed, self.unmatched = np.eye(4), 1.0, False, 0
        self._last = _Last(scan.stamp, np.eye(4), scan.odometry)
        return self._make(scan, np.eye(4), None)

    def _make(
        self, scan: BodyScan, matched: Floats, deviations: Deviations | None
    ) -> tuple[Floats, Keyframe]:
        made = Keyframe(scan.stamp, scan.points, scan.sensor, matched, scan.odometry, deviations)
        self._add(made)
        return np.eye(4), made

    def _add(self, keyframe: Keyframe) -> None:
        self._keyframe, self._doubt, self._dispute = keyframe, 0.0, Deviations(0.0, 0.0)
        self._clouds.append(placed(keyframe.matched, keyframe.points))
        points = voxel_means(np.concatenate(self._clouds), self._scale.voxel)
        self._map = Surface(points, self._scale)
