"""One robot's graph: its keyframes, its own factors, and measurements shared with neighbours."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Records
from protocol.graph.factor_graph import FactorGraph
from protocol.graph.factors import relative_pose
from protocol.graph.factors.base import Factors
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.keys import name_order
from protocol.graph.secret import Secret
from protocol.graph.table import Table
from protocol.graph.trajectory import Trajectory
from protocol.graph.variables import POSE


@dataclass
class Shared:
    """The measurements between this robot and one neighbour."""

    lower: bool
    """Whether this robot has the lower name."""
    made: Table = field(default_factory=partial(Table, RelativePoses))
    received: Table = field(default_factory=partial(Table, RelativePoses))
    separators: set[int] = field(default_factory=set)
    """This robot's, as far as they are known keyframes."""
    both: int = 0
    """How many were fed to each of the two robots."""
    rewrites: int = 0
    """How often measurements have left `made`."""

    def __len__(self) -> int:
        return len(self.made) + len(self.received) - self.both

    def entries(self) -> Records:
        return np.concatenate([self.made.entries(), self.received.entries()])


class LocalGraph:
    def __init__(self, name: str) -> None:
        self.name = name
        self.own = Table(RelativePoses)
        self.others: dict[type[Factors], Table] = {}
        """The robot's own factors of every other kind."""
        self.trajectory = Trajectory(self.own)
        self.shared: dict[str, Shared] = {}
        self.planar = True
        self.changes: Counter[str] = Counter()
        """Counts what calls for a new solve: under a neighbour's name, or under the robot's own."""
        self.waiting = 0
        """How many measurements name a keyframe that is not known yet."""
        self.newly_awaited: list[int] = []
        """Keyframes that measurements have begun to wait for. Whoever reads it empties it."""
        self._waiting: dict[int, list[tuple[str, bytes, int]]] = defaultdict(list)

    def shared_with(self, neighbour: str) -> Shared:
        if neighbour not in self.shared:
            self.shared[neighbour] = Shared(name_order(self.name) < name_order(neighbour))
        return self.shared[neighbour]

    def add_keyframe(self, keyframe: int, stamp: float | None, odometry: Floats | None) -> None:
        """`odometry` places a keyframe that begins a piece."""
        if not self.trajectory or odometry is not None:
            self.changes[self.name] += 1
            self.planar &= odometry is None or pose.are_planar(odometry)
        self.trajectory.add(keyframe, stamp, odometry)
        for waiting in self._waiting.pop(keyframe, ()):
            self.waiting -= 1
            self._use(*waiting)

    def add_factor(self, kind: type[Factors], robot: str, record: bytes, received: bool) -> bool:
        """Add a factor to `robot`, which may be this one. False if it is a repeat."""
        if kind is RelativePoses:
            return self._add_measurement(robot, record, received)
        if robot != self.name or len(record) != kind.RECORD.itemsize:
            raise ValueError(f"a record of {kind.__name__} is whole, and of one robot alone")
        self.planar &= kind.PLANAR
        if kind not in self.others:
            self.others[kind] = Table(kind)
        return self.others[kind].add(record)

    def factor_graph(self) -> FactorGraph:
        """The keyframes, with the robot's own factors but those that wait for a keyframe."""
        ids, batches = np.array(self.trajectory.ids, np.int64), []
        for table in self.own, *self.others.values():
            batch = table.kind.from_records(table.entries())
            known = [np.isin(end, ids) | (of is not POSE) for of, end in batch.ends()]
            batches.append(batch[np.asarray(np.all(known, axis=0))])
        return FactorGraph.of({POSE: (ids, self.trajectory.poses())}, batches, self.planar)

    def _add_measurement(self, robot: str, record: bytes, received: bool) -> bool:
        if robot == self.name:
            if not self.own.add(record):
                return False
        else:
            shared = self.shared_with(robot)
            log, other = shared.made, shared.received
            if received:
                log, other = other, log
            if not log.add(record):
                return False
            shared.both += record in other
        self._use(robot, record, len(self.own) - 1)
        return True

    def forget_received(self, neighbour: str) -> None:
        shared = self.shared_with(neighbour)
        shared.received, shared.both = Table(RelativePoses), 0
        self._find_separators(shared)
        self.changes[neighbour] += 1
        for waiting in self._waiting.values():
            self.waiting -= len(waiting)
            waiting[:] = [
                each for each in waiting if each[0] != neighbour or each[1] in shared.made
            ]
            self.waiting += len(waiting)

    def remove(self, keyframes: Ints, own: Ints, made: Mapping[str, Ints]) -> None:
        """With those of its own measurements, and of the ones made to each neighbour, by uid.
        Any other that names one of the keyframes waits for it."""
        self.trajectory.poses()
        self.trajectory.remove(keyframes, self.own.remove(own))
        for name, uids in made.items():
            shared = self.shared[name]
            shared.made.remove(uids)
            in_both = np.isin(shared.made.entries()["uid"], shared.received.entries()["uid"])
            shared.both, shared.rewrites = int(in_both.sum()), shared.rewrites + 1
        self.changes.update([self.name, *made])
        self._waiting.clear()
        self.waiting, ids, entries = 0, self.trajectory.ids, self.own.entries()
        known = np.isin(entries["source"], ids) & np.isin(entries["target"], ids)
        for index in np.flatnonzero(~known).tolist():
            self._use(self.name, self.own.records(index, index + 1), index)
        for name, shared in self.shared.items():
            self._find_separators(shared)
            for table in shared.made, shared.received:
                mine, _ = relative_pose.ends(table.entries(), shared.lower)
                for index in np.flatnonzero(~np.isin(mine, ids)).tolist():
                    self._use(name, table.records(index, index + 1), index)

    def _find_separators(self, shared: Shared) -> None:
        mine, _ = relative_pose.ends(shared.entries(), shared.lower)
        shared.separators = self.trajectory.rows.keys() & mine.tolist()

    def poses_to_share(self, secret: Secret) -> Floats:
        separators = {keyframe for each in self.shared.values() for keyframe in each.separators}
        return self.trajectory.poses_to_share(separators, self.planar, secret)

    def move(self, keyframes: Ints, poses: Floats, uids: Ints) -> None:
        """Take the poses of a solve that knew the measurements `uids`."""
        hung_by = self.trajectory.move(keyframes, poses)
        # Odometry that came during the solve, for a keyframe that was in it, is still to solve.
        if not np.isin(self.own.entries()["uid"][hung_by], uids).all():
            self.changes[self.name] += 1

    def _use(self, robot: str, record: bytes, index: int) -> None:
        source, target, forward, trusted, planar = relative_pose.unpack(record)
        self.planar &= planar
        needed = [source, target]
        if robot != self.name:
            needed = [source if forward == self.shared[robot].lower else target]
        for keyframe in needed:
            if keyframe not in self.trajectory.rows:
                self._waiting[keyframe].append((robot, record, index))
                self.newly_awaited.append(keyframe)
                self.waiting += 1
                return
        if robot != self.name:
            self.shared[robot].separators.update(needed)
        elif trusted and self.trajectory.hang(source, target, index):
            return
        self.changes[robot] += 1
