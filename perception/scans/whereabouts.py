"""Where each keyframe is: as the solver last had it, and by scan matching from there."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints


class Location(NamedTuple):
    frame: int
    """Poses compare only where this is the same."""
    pose: Floats


@dataclass(frozen=True)
class Solution:
    """By ascending id. Marginalised keyframes, and the newest, are not among them."""

    ids: Ints
    frames: Ints
    """Numbers that are the same on every robot, and not negative."""
    poses: Floats


class Whereabouts:
    def __init__(self) -> None:
        self._count = 0
        self._ids, self._sessions, self._frames = np.zeros((3, 1), np.int64)
        self._matched, self._poses = pose.identity(1), pose.identity(1)

    def add(self, keyframe: int, session: int, matched: Floats) -> None:
        """In order of id."""
        row = self._count
        if row == len(self._ids):
            self._ids, self._sessions, self._frames = np.tile(
                [self._ids, self._sessions, self._frames], 2
            )
            self._matched, self._poses = np.tile([self._matched, self._poses], (1, 2, 1, 1))
        self._ids[row], self._sessions[row], self._matched[row] = keyframe, session, matched
        self._frames[row], self._poses[row] = -1 - session, matched
        if row and self._sessions[row - 1] == session:
            self._follow(np.array([row]), np.array([row - 1]))
        self._count += 1

    def session_of(self, keyframe: int) -> int:
        return int(self._sessions[self._rows(np.array([keyframe]))[0]])

    def locate(self, keyframe: int) -> Location:
        frames, poses = self.locate_all(np.array([keyframe]))
        return Location(int(frames[0]), poses[0])

    def locate_all(self, keyframes: Ints) -> tuple[Ints, Floats]:
        rows = self._rows(keyframes)
        return self._frames[rows], self._poses[rows]

    def solved(self, solution: Solution) -> None:
        known = np.isin(solution.ids, self._ids[: self._count])
        if not len(rows := self._rows(solution.ids[known])):
            return
        others = np.setdiff1d(np.arange(self._count), rows)
        self._frames[others], self._poses[others] = (
            -1 - self._sessions[others],
            self._matched[others],
        )
        self._frames[rows], self._poses[rows] = solution.frames[known], solution.poses[known]
        after = np.searchsorted(rows, others)
        for side in rows[after.clip(max=len(rows) - 1)], rows[(after - 1).clip(min=0)]:
            tied = self._sessions[side] == self._sessions[others]
            self._follow(others[tied], side[tied])

    def _follow(self, rows: Ints, leaders: Ints) -> None:
        steps = pose.between(self._matched[leaders], self._matched[rows])
        self._frames[rows], self._poses[rows] = self._frames[leaders], self._poses[leaders] @ steps

    def _rows(self, keyframes: Ints) -> Ints:
        return np.searchsorted(self._ids[: self._count], keyframes)
