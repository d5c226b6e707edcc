"""A bag's tf as a tree, to place one frame in another."""

from bisect import bisect_right
from collections import defaultdict
from functools import reduce

import numpy as np

from agent.formats.bag import Bag
from agent.formats.bag_odometry import TF_TYPES, pose_vector, transforms
from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.team.inputs import PoseVector, check_pose

MAX_CHANGES = 1_000_000  # Of one joint, kept in memory: three hours at 100 Hz.
MAX_HOPS = 100  # Up the tree. Robots have a dozen.


class Frames:
    """A frame hangs on its last parent. A joint that moves is taken as last heard."""

    def __init__(self, bag: Bag) -> None:
        self._parents: dict[str, str] = {}
        self._changes: dict[str, list[tuple[float, PoseVector]]] = defaultdict(list)
        for child, joint, stamp, item in transforms(bag, bag.topics(*TF_TYPES)):
            try:
                check_pose(vector := pose_vector(item))
            except ValueError:
                continue
            changes = self._changes[child]
            if self._parents.get(child) != joint.parent or not joint.moves:
                changes.clear()
            self._parents[child] = joint.parent
            if not changes or (changes[-1][1] != vector and len(changes) < MAX_CHANGES):
                changes.append((stamp, vector))
        for changes in self._changes.values():
            changes.sort()

    def __contains__(self, frame: str) -> bool:
        return frame in self._parents or frame in self._parents.values()

    def chain(self, body: str, sensor: str) -> tuple[list[str], list[str]] | None:
        """The joints from their nearest common ancestor down to each, if they have one."""
        to_body, to_sensor = self._ancestors(body), self._ancestors(sensor)
        for common in to_sensor:
            if common in to_body:
                return (
                    to_body[: to_body.index(common)][::-1],
                    to_sensor[: to_sensor.index(common)][::-1],
                )
        return None

    def moves(self, joint: str) -> bool:
        return len(self._changes[joint]) > 1

    def product(self, joints: list[str], stamp: float) -> Floats:
        return reduce(np.matmul, (self._at(joint, stamp) for joint in joints), np.eye(4))

    def _at(self, joint: str, stamp: float) -> Floats:
        changes = self._changes[joint]
        heard = bisect_right(changes, stamp, key=lambda change: change[0])
        return pose.from_xyz_xyzw(changes[max(heard - 1, 0)][1])

    def _ancestors(self, frame: str) -> list[str]:
        """Itself first."""
        line = [frame]
        while line[-1] in self._parents and len(line) <= MAX_HOPS:
            line.append(self._parents[line[-1]])
        return line
