"""Recorded odometry, looked up at the stamps of another sensor."""

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Mask
from protocol.team.inputs import PoseVector

GAP_SECONDS, GAP_INTERVALS = 1.0, 5  # Past both, the path between two poses is a guess.
JUMP_SIZE = 0.5  # Metres or radians. Scan matching mends a smaller error.
JUMP_RATIO = 5  # To the speed just before and after. No robot accelerates so.
SAME_STAMP = 1e-3  # Seconds. Files round their stamps.


class OdometrySeries:
    def __init__(self, stamps: Floats, poses: Floats) -> None:
        """In the order recorded. A clock that is set back begins a new run."""
        starts = np.flatnonzero(np.diff(stamps) < -GAP_SECONDS) + 1
        runs = zip(np.split(stamps, starts), np.split(poses, starts), strict=True)
        self._runs = [_Run(*run) for run in runs if len(run[0])]
        self._spans = np.array([run.stamps[[0, -1]] for run in self._runs]).reshape(-1, 2)

    @property
    def span(self) -> tuple[float, float]:
        return float(self._spans.min()), float(self._spans.max())

    def at(self, stamp: float) -> PoseVector | None:
        """None outside the odometry, in a gap or a jump, or at a stamp that the clock repeats."""
        first, last = self._spans.T
        covering = np.flatnonzero((first - SAME_STAMP <= stamp) & (stamp <= last + SAME_STAMP))
        found = self._runs[covering[0]].at(stamp) if len(covering) == 1 else None
        return None if found is None else tuple(pose.to_xyz_xyzw(found).tolist())


class _Run:
    def __init__(self, stamps: Floats, poses: Floats) -> None:
        self.stamps, kept = np.unique(stamps, return_index=True)
        self._poses = poses[kept]
        self._smooth = _smooth_steps(self.stamps, self._poses)

    def at(self, stamp: float) -> Floats | None:
        after = int(np.searchsorted(self.stamps, stamp))
        if 0 < after < len(self.stamps) and self._smooth[after - 1]:
            start, end = self.stamps[after - 1 : after + 1]
            fraction = (stamp - start) / (end - start)
            return pose.interpolate(self._poses[after - 1], self._poses[after], fraction)
        for index in min(after, len(self.stamps) - 1), max(after - 1, 0):
            if abs(self.stamps[index] - stamp) <= SAME_STAMP:
                return np.asarray(self._poses[index])
        return None


def _smooth_steps(stamps: Floats, poses: Floats) -> Mask:
    seconds = np.diff(stamps)
    if not len(seconds):
        return np.zeros(0, np.bool_)
    usual = max(float(np.quantile(seconds, 0.5, method="lower")), SAME_STAMP)
    smooth = seconds <= max(GAP_SECONDS, GAP_INTERVALS * usual)
    steps = pose.between(poses[:-1], poses[1:])
    for size in pose.distance(steps), pose.angle(steps):
        # Stamps that come in bursts would make a usual step look fast.
        speed = size / np.maximum(seconds, usual)
        around = np.pad(speed, 1, mode="reflect")
        smooth &= (size <= JUMP_SIZE) | (speed <= JUMP_RATIO * np.maximum(around[:-2], around[2:]))
    return smooth
