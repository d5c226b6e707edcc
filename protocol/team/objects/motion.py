"""The motion model of data association: the pose at a stamp, and the odometry's covariance."""

import math
from bisect import bisect_right

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.team.memory.state import Memory
from protocol.team.objects import uncertainty
from protocol.team.settings import OdometrySettings


class MotionModel:
    def __init__(self, memory: Memory, settings: OdometrySettings) -> None:
        self._memory, self._settings = memory, settings
        self._trajectory = memory.graph.trajectory
        self._steps: dict[int, tuple[float, float]] = {}
        """The weights of the odometry that leads to each keyframe."""
        self._read = 0

    def forget(self) -> None:
        """Measurements have left the graph."""
        self._steps, self._read = {}, 0

    def poses(self, keyframes: list[int]) -> Floats:
        return self._trajectory.poses()[[self._trajectory.rows[each] for each in keyframes]]

    def is_placed(self, keyframe: int) -> bool:
        """Whether a keyframe is known, and something says where it is."""
        row, solved = self._trajectory.rows.get(keyframe), self._memory.solved.own.ids
        return row is not None and (row == 0 or keyframe in self._odometry() or keyframe in solved)

    def drift(self, start: int, end: int) -> Floats:
        """The covariance that odometry gathers between two keyframes, in `end`'s coordinates."""
        rows, poses = self._trajectory.rows, self._trajectory.poses()
        first, last = sorted((rows[start], rows[end]))
        steps, usual = self._odometry(), (self._settings.kappa, self._settings.tau)
        weights = [steps.get(each, usual) for each in self._trajectory.ids[first + 1 : last + 1]]
        covariances = uncertainty.of_weights(*np.reshape(weights, (-1, 2)).T)
        end_T_steps = pose.between(poses[rows[end]], poses[first + 1 : last + 1])
        return np.asarray(uncertainty.propagate(end_T_steps, covariances).sum(axis=0))

    def weights_at_keyframe(
        self, keyframe_T_body: Floats, body_T_object: Floats, kappa: float, tau: float
    ) -> tuple[float, float]:
        """A sighting's weights at its keyframe, with the covariance of the odometry since then."""
        settings = self._settings
        moved = float(pose.distance(keyframe_T_body)) / settings.keyframe_distance
        turned = math.degrees(pose.angle(keyframe_T_body)) / settings.keyframe_angle
        share = min(1.0, max(moved, turned))
        lever_variance = float(pose.distance(body_T_object)) ** 2 / (2 * settings.kappa)
        return (
            1 / (1 / kappa + share / settings.kappa),
            1 / (1 / tau + share * (1 / settings.tau + lever_variance)),
        )

    @property
    def newest_stamp(self) -> float:
        latest, stamps = self._memory.track.latest, self._trajectory.stamps[-1:]
        known = [stamp for stamp in (latest and latest.stamp, *stamps) if stamp is not None]
        return max(known, default=-math.inf)

    def locate(self, stamp: float) -> tuple[int, Floats] | None:
        """The keyframe before a stamp, and keyframe_T_body then. None if nothing covers it."""
        if self._memory.track.poses:
            return self._memory.track.at(stamp)
        # Keyframes that measurements tie have no odometry poses: their estimates stand in.
        stamps, ids = self._trajectory.stamps, self._trajectory.ids
        after = bisect_right(stamps, stamp, key=lambda each: -math.inf if each is None else each)
        if after == 0 or (start := stamps[after - 1]) is None:
            return None
        if start == stamp:
            return ids[after - 1], np.eye(4)
        if after == len(ids) or (end := stamps[after]) is None or not self.is_placed(ids[after]):
            return None
        step = pose.between(*self.poses(ids[after - 1 : after + 1]))
        return ids[after - 1], pose.interpolate(np.eye(4), step, (stamp - start) / (end - start))

    def _odometry(self) -> dict[int, tuple[float, float]]:
        own = self._memory.graph.own
        if self._read < len(own):
            new, self._read = own.entries()[self._read :], len(own)
            odometry = new[new["trusted"]][["source", "target", "kappa", "tau"]]
            for source, target, kappa, tau in odometry.tolist():
                self._steps.setdefault(max(source, target), (kappa, tau))
        return self._steps
