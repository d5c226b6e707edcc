"""The odometry's own account of where the body has been."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Container, Iterator
from typing import NamedTuple

from protocol.graph import pose
from protocol.graph.arrays import Floats

RECENT_SAMPLES = 12_000
"""A minute at 200 Hz. Before that, poses are interpolated between keyframes."""
_RECENT_STRIDES = 50
"""Enough to span a stop or a slow stretch."""
_ON_THE_SPOT = 0.05
"""Metres. A shorter step tells nothing of how the robot drives."""

Vector = tuple[float, ...]


class Sample(NamedTuple):
    stamp: float
    pose: Vector


class Mark(NamedTuple):
    """A keyframe's odometry."""

    stamp: float
    pose: Vector
    keyframe: int


class Stride(NamedTuple):
    """The size of a step between two odometry poses."""

    metres: float
    radians: float
    seconds: float | None

    @staticmethod
    def between(start: float | None, first: Vector, end: float | None, last: Vector) -> "Stride":
        cosine = sum(a * b for a, b in zip(first[3:], last[3:], strict=True))
        cosine /= math.hypot(*first[3:]) * math.hypot(*last[3:])
        seconds = None if start is None or end is None else end - start
        return Stride(math.dist(first[:3], last[:3]), 2 * math.acos(min(abs(cosine), 1)), seconds)

    @property
    def speed(self) -> float:
        """0 where the stamps do not tell."""
        return self.metres / self.seconds if self.seconds and self.seconds > 0 else 0.0


def vector_of(matrix: Floats) -> Vector:
    return tuple(pose.to_xyz_xyzw(matrix).tolist())


def step(earlier: Vector, later: Vector) -> Floats:
    first, second = pose.from_xyz_xyzw([earlier, later])
    return pose.between(first, second)


class Track:
    def __init__(self) -> None:
        self.poses: dict[int, Vector] = {}
        """The odometry pose of each keyframe that has one, in order of arrival."""
        self.latest: Sample | None = None
        self.strides: deque[Stride] = deque(maxlen=_RECENT_STRIDES)
        """From keyframe to keyframe, within mapping sessions, and not on the spot."""
        self.turns: deque[float] = deque(maxlen=_RECENT_STRIDES)
        """The angles of all such steps."""
        self.session_start: Vector | None = None
        self.newest_stamp: float | None = None
        """Of the `newest`."""
        # Stamps ascend within a run. A new run starts when the front end's clock jumps back.
        self._runs: list[list[Mark]] = []
        self._recent: deque[Sample] = deque(maxlen=RECENT_SAMPLES)

    @property
    def newest(self) -> int | None:
        """The last keyframe that has an odometry pose."""
        return next(reversed(self.poses), None)

    def add_keyframe(
        self, keyframe: int, stamp: float | None, odometry: Vector, begins_session: bool
    ) -> None:
        if begins_session or self.newest is None:
            self.session_start = odometry
        else:
            before = self.newest_stamp, self.poses[self.newest]
            self.turns.append((stride := Stride.between(*before, stamp, odometry)).radians)
            if stride.metres > _ON_THE_SPOT:
                self.strides.append(stride)
        self.poses[keyframe], self.newest_stamp = odometry, stamp
        if stamp is None:
            return
        if not self._runs or stamp < self._runs[-1][-1].stamp:
            self._runs.append([])
        self._runs[-1].append(Mark(stamp, odometry, keyframe))

    def forget(self, keyframes: Container[int], horizon: int) -> None:
        """Those keyframes, and the stamps of all with ids below the horizon."""
        self.poses = {each: at for each, at in self.poses.items() if each not in keyframes}
        runs = ([mark for mark in run if mark.keyframe >= horizon] for run in self._runs)
        self._runs = list(filter(None, runs))
        while self._recent and self._runs and self._recent[0].stamp < self._runs[-1][0].stamp:
            self._recent.popleft()

    def add_sample(self, sample: Sample) -> None:
        if self.latest is not None and sample.stamp <= self.latest.stamp:
            self._recent.clear()
        self._recent.append(sample)
        self.latest = sample

    def covers(self, stamp: float) -> bool:
        """Whether the newest run does."""
        if not self._runs:
            return False
        run = self._runs[-1]
        return run[0].stamp <= stamp <= max(run[-1].stamp, (self.latest or run[-1]).stamp)

    def marks_before(self, stamp: float) -> Iterator[tuple[Mark, Sample]]:
        """For each run that covers the stamp, newest first: the keyframe before, and after."""
        for run in reversed(self._runs):
            index = bisect_right(run, stamp, key=lambda mark: mark.stamp)
            after = Sample(*run[min(index, len(run) - 1)][:2])
            if run is self._runs[-1] and after.stamp < stamp and self.latest is not None:
                after = self.latest
            if index > 0 and stamp <= after.stamp:
                yield run[index - 1], after

    def at(self, stamp: float) -> tuple[int, Floats] | None:
        """The keyframe before a stamp, and keyframe_T_body then. None if no odometry covers it."""
        for mark, after in self.marks_before(stamp):
            before = Sample(mark.stamp, mark.pose)
            index = bisect_right(self._recent, stamp, key=lambda sample: sample.stamp)
            if index > 0:
                before = max(before, self._recent[index - 1])
            if index < len(self._recent):
                after = min(after, self._recent[index])
            span = after.stamp - before.stamp
            fraction = (stamp - before.stamp) / span if span > 0 else 0.0
            ends = step(mark.pose, before.pose), step(mark.pose, after.pose)
            return mark.keyframe, pose.interpolate(*ends, fraction)
        return None
