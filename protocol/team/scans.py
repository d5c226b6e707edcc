"""What a scan matcher needs of its robot, beside the exchange of places."""

from hashlib import blake2b

import numpy as np

from protocol.graph.arrays import Floats, Ints
from protocol.graph.errors import BadInput
from protocol.team.inputs import MatchedKeyframe
from protocol.team.intake.keyframes import KeyframeIntake
from protocol.team.memory.odometry import Sample
from protocol.team.memory.solved import Solved
from protocol.team.memory.state import Memory


class ScanIntake:
    def __init__(self, memory: Memory, keyframes: KeyframeIntake) -> None:
        self._memory, self._keyframes = memory, keyframes
        self._told: Solved | None = None

    @property
    def in_use(self) -> bool:
        return self._memory.uses_scans

    def begin(self) -> None:
        """From now on scans make the keyframes, and odometry only guides. Raises BadInput."""
        if self.in_use:
            return
        if self._memory.names_keyframes:
            raise BadInput("this robot's front end names its keyframes, so scans cannot make them")
        self._memory.use_scans(self._next_keyframe())

    def restart(self) -> range:
        """For a matcher that has just started: the ids that scans have made so far."""
        self._told = None
        return range(self._memory.scans_from or 0, self._next_keyframe())

    def _next_keyframe(self) -> int:
        return max(self._memory.graph.trajectory.ids, default=-1) + 1

    def keyframe(self, keyframe: MatchedKeyframe) -> None:
        self._keyframes.matched(keyframe)

    def stand_in(self, stamp: float, odometry: tuple[float, ...]) -> None:
        """Where no odometry is fed, the last scan tells where the body is."""
        self._memory.add_odometry(Sample(stamp, odometry))

    @property
    def has_moved(self) -> bool:
        """Since the last `solution`."""
        return self._told is not self._memory.solved

    def solution(self) -> tuple[Ints, Ints, Floats]:
        """Ascending keyframe ids, a hash of the name of each one's frame, and their poses."""
        self._told, trajectory = self._memory.solved, self._memory.graph.trajectory
        ids = np.array(trajectory.ids, np.int64)
        order, (firsts, names) = np.argsort(ids), zip(*self._memory.frames.runs, strict=True)
        runs = (np.searchsorted(firsts, ids[order], side="right") - 1).clip(min=0)
        hashes = (blake2b(name.encode(), digest_size=6).digest() for name in names)
        numbers = np.array([int.from_bytes(each, "little") for each in hashes], np.int64)
        return ids[order], numbers[runs], trajectory.poses()[order]
