"""A robot's keyframes and their estimates. Unsolved keyframes hang on solved ones."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.secret import Secret
from protocol.graph.table import Table


class _Hook(NamedTuple):
    row: int
    parent: int
    measurement: int | None
    """None for a keyframe that nothing ties yet: it stays where its parent is."""
    backwards: bool = False


def _step_aside(private: Floats, keyframe: int, planar: bool, secret: Secret) -> Floats:
    """A pose within a metre on each axis, and turned a little. A keyframe's step is the same in
    every epoch, or a neighbour could average it away."""
    draws = 2 * secret.derive(f"step aside {keyframe}").uniform(6) - 1
    if planar:
        draws[2:5] = 0.0
    return np.asarray(private @ pose.from_xyz_xyzw([*draws[:3], *0.2 * draws[3:], 1.0]))


class Trajectory:
    """Rows are in order of arrival, until they are sorted."""

    def __init__(self, measurements: Table) -> None:
        self.rows: dict[int, int] = {}
        self.ids: list[int] = []
        self.stamps: list[float | None] = []
        self._measurements = measurements
        self._poses = pose.identity(1)
        self._placed: set[int] = set()
        self._hooks: list[_Hook] = []
        self._hooks_followed = 0

    def __len__(self) -> int:
        return len(self.ids)

    def add(self, keyframe: int, stamp: float | None, start: Floats | None) -> None:
        """`start` places a keyframe that begins a piece."""
        row = self.rows[keyframe] = len(self.ids)
        self.ids.append(keyframe)
        self.stamps.append(stamp)
        if row == len(self._poses):
            self._poses = np.concatenate([self._poses, self._poses])
        if row > 0 and start is None:
            self._hooks.append(_Hook(row, row - 1, None))
            return
        self._placed.add(row)
        if start is not None:
            self._poses[row] = start

    def hang(self, source: int, target: int, measurement: int) -> bool:
        """Place a new keyframe by odometry. False if that leaves something to solve."""
        parent, row = self.rows[source], self.rows[target]
        if backwards := row in self._placed:
            parent, row = row, parent
        if row in self._placed:
            return False
        tied = parent in self._placed
        self._placed.update((parent, row))
        self._hooks.append(_Hook(row, parent, measurement, backwards))
        return tied

    def poses(self) -> Floats:
        """The estimates, as a view that later calls change."""
        hooks = self._hooks[self._hooks_followed :]
        if hooks:
            indices = [hook.measurement for hook in hooks if hook.measurement is not None]
            steps = iter(pose.from_xyz_xyzw(self._measurements.entries()["pose"][indices]))
            for row, parent, measurement, backwards in hooks:
                if measurement is None:
                    self._poses[row] = self._poses[parent]
                else:
                    step = pose.inverse(next(steps)) if backwards else next(steps)
                    self._poses[row] = self._poses[parent] @ step
            self._hooks_followed = len(self._hooks)
        return self._poses[: len(self)]

    def sort(self) -> None:
        """Put the rows in order of id, after an old keyframe has come back."""
        self._take_rows(np.argsort(self.ids, kind="stable").tolist())

    def remove(self, keyframes: Ints, measurements: Mask) -> None:
        """Call after `poses`. `measurements` are those of the table that have stayed."""
        places = (np.cumsum(measurements) - 1).tolist()
        self._hooks = [
            hook
            if hook.measurement is None
            else hook._replace(measurement=places[hook.measurement])
            for hook in self._hooks
            if hook.measurement is None or measurements[hook.measurement]
        ]
        self._hooks_followed = len(self._hooks)
        self._take_rows(np.flatnonzero(~np.isin(self.ids, keyframes)).tolist())

    def _take_rows(self, rows: list[int]) -> None:
        self._poses, places = self.poses()[rows], {row: place for place, row in enumerate(rows)}
        self.ids, self.stamps = [self.ids[row] for row in rows], [self.stamps[row] for row in rows]
        self.rows = {keyframe: row for row, keyframe in enumerate(self.ids)}
        self._placed = {places[row] for row in self._placed if row in places}
        self._hooks = [
            hook._replace(row=places[hook.row], parent=places[hook.parent])
            for hook in self._hooks
            if hook.row in places and hook.parent in places
        ]
        self._hooks_followed = len(self._hooks)

    def poses_to_share(self, separators: Container[int], planar: bool, secret: Secret) -> Floats:
        """A copy, in which a separator that nothing has placed takes a made-up step, with all that
        hangs on it. Left where its parent is, it would give that keyframe away."""
        poses = self.poses().copy()
        # A solve that broke off early may have kept one there.
        unmoved = np.flatnonzero((poses[1:] == poses[:-1]).all(axis=(1, 2))) + 1
        roots = {row: row for row in unmoved.tolist() if self.ids[row] in separators}
        for row, parent, measurement, _ in self._hooks:
            roots.pop(row, None)
            if measurement is None and self.ids[row] in separators:
                roots[row] = row
            elif measurement is not None and parent in roots:
                roots[row] = roots[parent]
        moves = {
            root: _step_aside(poses[root], self.ids[root], planar, secret)
            @ pose.inverse(poses[root])
            for root in set(roots.values())
        }
        for row, root in roots.items():
            poses[row] = moves[root] @ poses[row]
        return poses

    def move(self, keyframes: Ints, poses: Floats) -> list[int]:
        """Take solved poses. The other keyframes follow the ones that they hang on.

        Gives the measurements that the solved keyframes hung by.
        """
        rows = [self.rows[keyframe] for keyframe in keyframes.tolist()]
        self._poses[rows] = poses
        solved = set(rows)
        self._placed |= solved
        released = [hook.measurement for hook in self._hooks if hook.row in solved]
        self._hooks = [hook for hook in self._hooks if hook.row not in solved]
        self._hooks_followed = 0
        return [measurement for measurement in released if measurement is not None]
