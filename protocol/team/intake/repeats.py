"""Tells odometry that is fed again from that of a front end whose clock has gone back.

The two may begin alike: at stamp 0, at the origin, and along the same corridor. So what seems a
repeat is held in memory, and counts after all if it goes on where the earlier run did not.
"""

import math
from collections import deque

from protocol.graph import pose
from protocol.team.inputs import Odometry, full_vector
from protocol.team.intake.breaks import find_break
from protocol.team.memory.odometry import RECENT_SAMPLES, Mark, Sample, Stride, Vector, step
from protocol.team.memory.state import Memory
from protocol.team.settings import OdometrySettings

_ROUNDING = 1e-3
"""Of a pose that has been through a text file."""
_LATE = 2.0
"""Times the longest recent time between keyframes."""
_CONFLICTS = 2
"""Keyframes in a row with the sample's stamp and another pose. One may be a stamp used twice."""


def is_far(earlier: Vector, later: Vector, settings: OdometrySettings) -> bool:
    """Whether the two are a keyframe apart."""
    motion = step(earlier, later)
    return bool(
        pose.distance(motion) >= settings.keyframe_distance
        or math.degrees(pose.angle(motion)) >= settings.keyframe_angle
    )


class Repeats:
    def __init__(self, memory: Memory, settings: OdometrySettings) -> None:
        self._track, self._sessions, self._settings = memory.track, memory.sessions, settings
        self._held: deque[Odometry] = deque(maxlen=RECENT_SAMPLES)
        """Those of the run that would be keyframes."""
        self._last: Odometry | None = None
        self._conflicts = 0

    def sift(self, odometry: Odometry) -> list[Odometry]:
        """What is new: nothing, this input, or a run that only seemed a repeat and ends with it."""
        sample, latest, held = _sample(odometry), self._track.latest, self._held
        if sample == latest or not (self._last and self._leads_to(_sample(self._last), sample)):
            self._release()
        if sample == latest:
            return []
        marks = [mark for mark, _ in self._track.marks_before(sample.stamp)]
        if not marks and not held:
            return [odometry]
        goes_on = latest is not None and self._leads_to(latest, sample)
        # A run whose clock went back goes on through stamps that an earlier one has had.
        if goes_on and not held and self._is_next(sample):
            return [odometry]
        if self._seems_repeated(odometry, sample, marks):
            if (
                not held
                or odometry.reset
                or is_far(_sample(held[-1]).pose, sample.pose, self._settings)
            ):
                held.append(odometry)
            self._last = odometry
            return []
        announced = bool(held) and (held[0].new_session or held[0].reset)
        is_new = announced or not goes_on or self._conflicts >= _CONFLICTS
        run = self._release()
        return [*(run if is_new else ()), odometry]

    def _release(self) -> list[Odometry]:
        run = [
            *self._held,
            *([self._last] if self._last and self._last is not self._held[-1] else ()),
        ]
        self._held.clear()
        self._last, self._conflicts = None, 0
        return run

    def _leads_to(self, earlier: Sample, later: Sample) -> bool:
        found = find_break(
            self._track, Stride.between(*earlier, *later), later.pose, self._settings
        )
        return found is None or found.cause == "gap"

    def _is_next(self, sample: Sample) -> bool:
        """Whether it follows the latest as soon as one keyframe has followed another."""
        assert self._track.latest is not None
        slowest = max((each.seconds or 0.0 for each in self._track.strides), default=math.inf)
        return 0 < sample.stamp - self._track.latest.stamp <= _LATE * slowest

    def _seems_repeated(self, odometry: Odometry, sample: Sample, marks: list[Mark]) -> bool:
        """An old stamp is a repeat if the body was there then."""
        at_stamp = [mark for mark in marks if mark.stamp == sample.stamp]
        same = [mark for mark in at_stamp if math.dist(mark.pose, sample.pose) < _ROUNDING]
        if odometry.new_session:
            return any(not m.keyframe or self._sessions.begun_at(m.keyframe) for m in same)
        if self._last and self._last.new_session and sample not in self._sessions.second_samples:
            return False
        if same:
            self._conflicts = 0
        elif at_stamp and not (self._last and self._last.stamp == sample.stamp):
            self._conflicts += 1
        near = any(not is_far(mark.pose, sample.pose, self._settings) for mark in marks)
        return near and self._conflicts < _CONFLICTS


def _sample(odometry: Odometry) -> Sample:
    return Sample(odometry.stamp, full_vector(odometry.pose))
