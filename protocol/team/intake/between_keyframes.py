"""The odometry of a front end that names its own keyframes: it tells whether those are unbroken."""

import math

from protocol.graph import pose
from protocol.team.intake.breaks import find_break
from protocol.team.intake.repeats import is_far
from protocol.team.memory.odometry import Sample, Stride, Vector, vector_of
from protocol.team.memory.state import Memory
from protocol.team.settings import OdometrySettings


class BetweenKeyframes:
    def __init__(self, memory: Memory, settings: OdometrySettings) -> None:
        self._memory, self._track, self._settings = memory, memory.track, settings
        self.broke_at: float | None = None
        """The stamp at which odometry began anew, until a keyframe from after that is named."""
        latest, stamp = self._track.latest, self._track.newest_stamp
        if memory.names_keyframes and latest and (stamp is None or latest.stamp > stamp):
            self._judge(None, latest)

    def is_repeat(self, sample: Sample) -> bool:
        track = self._track
        if sample == track.latest:
            return True
        if self.broke_at is not None and track.latest and sample.stamp > track.latest.stamp:
            return False
        marks = [mark for mark, _ in track.marks_before(sample.stamp)]
        if any(not is_far(mark.pose, sample.pose, self._settings) for mark in marks):
            return True
        if not (marks and track.covers(sample.stamp)):
            return False
        stride = Stride.between(marks[0].stamp, marks[0].pose, *sample)
        return self._was_there(*sample) or not find_break(
            track, stride, sample.pose, self._settings
        )

    def take(self, sample: Sample) -> None:
        latest, stamp = self._track.latest, self._track.newest_stamp
        is_last = latest and (stamp is None or latest.stamp >= stamp or self.broke_at is not None)
        self._judge(latest if is_last else None, sample)
        self._memory.add_odometry(sample)

    def guide(self, sample: Sample, new_session: bool) -> None:
        """Take odometry for a robot whose scans make the keyframes."""
        if new_session or not self.is_repeat(sample):
            self.take(sample)
        if new_session and (self._track.newest_stamp or -math.inf) < sample.stamp:
            self.broke_at = sample.stamp if self._track.newest is not None else None

    def lead_to(self, stamp: float | None, odometry: Vector) -> bool:
        """Whether unbroken odometry has come all the way from the last keyframe to this one."""
        latest, last = self._track.latest, self._track.newest_stamp
        if self.broke_at is not None or latest is None or stamp is None or last is None:
            return False
        if not (last < stamp and last < latest.stamp):
            return False
        if stamp <= latest.stamp:
            return self._was_there(stamp, odometry)
        return not is_far(latest.pose, odometry, self._settings)

    def note_keyframe(self, stamp: float | None, odometry: Vector, begins_session: bool) -> None:
        """Before it is added."""
        track = self._track
        stale = begins_session and track.latest and self.broke_at is None
        if stale and stamp is not None and stamp < (track.newest_stamp or stamp):
            self._memory.add_odometry(Sample(stamp, odometry))  # The latest is of the old clock.
        if begins_session or stamp is None or (self.broke_at or 0.0) <= stamp:
            self.broke_at = None

    def _was_there(self, stamp: float, odometry: Vector) -> bool:
        if (located := self._track.at(stamp)) is None:
            return False
        there = pose.from_xyz_xyzw(self._track.poses[located[0]]) @ located[1]
        return not is_far(vector_of(there), odometry, self._settings)

    def _judge(self, before: Sample | None, sample: Sample) -> None:
        """From the last keyframe, if no sample comes `before`."""
        track = self._track
        if self.broke_at is None and track.newest is not None:
            start = before or (track.newest_stamp, track.poses[track.newest])
            found = find_break(track, Stride.between(*start, *sample), sample.pose, self._settings)
            self.broke_at = sample.stamp if found and not found.assumed else None
