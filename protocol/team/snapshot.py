"""A robot's graph at one moment. Work on it may run while new input arrives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from protocol.graph.arrays import Floats, Ints, Mask, Records
from protocol.graph.factors import relative_pose
from protocol.graph.keys import name_order
from protocol.graph.secret import Secret
from protocol.team.memory.exclusions import Exclusions
from protocol.team.memory.sessions import Session
from protocol.team.memory.solved import IN_USE, Solved, uids_with
from protocol.team.memory.state import Memory
from protocol.team.objects.memory import ObjectMemory


@dataclass(frozen=True)
class Snapshot:
    name: str
    ids: Ints
    """Keyframes by ascending id, then objects."""
    poses: Floats
    own: Records
    shared: dict[str, Records]
    """By neighbour. Records may repeat, and may name keyframes that are not known yet."""
    solved: Solved
    sessions: tuple[Session, ...]
    """All but the first."""
    exclusions: Exclusions
    """What `shared` lacks already. Retracted keyframes and own measurements are left out too."""
    exact_loops: int
    """Those of the marginal, among `own`."""

    @staticmethod
    def of(memory: Memory, objects: ObjectMemory, secret: Secret | None = None) -> "Snapshot":
        """With the robot's `secret`, the poses are fit to share."""
        graph = memory.graph
        poses = graph.poses_to_share(secret) if secret else graph.trajectory.poses()
        ids = np.array(graph.trajectory.ids, np.int64)
        order, repairs = np.argsort(ids, kind="stable"), memory.repairs
        own = np.concatenate([graph.own.entries(), objects.sightings()])
        if repairs.private.measurements:
            own = own[~np.isin(own["uid"], list(repairs.private.measurements))]
        if repairs.private.sessions:
            order = order[~memory.in_retracted_session(ids[order])]
        placed, usable = objects.variables(memory.solved), repairs.exclusions.usable
        shared = {
            name: np.concatenate(
                [
                    usable(graph.name, name, each.made.entries()),
                    usable(name, graph.name, each.received.entries()),
                    objects.identities(name),
                ]
            )
            for name, each in graph.shared.items()
            if repairs.exclusions.retired.isdisjoint((name, graph.name))
        }
        return Snapshot(
            graph.name,
            np.concatenate([ids[order], placed.ids]),
            np.concatenate([poses[order], placed.poses]),
            own,
            {name: each for name, each in shared.items() if len(each) or objects.matches.get(name)},
            memory.solved,
            memory.sessions.later,
            repairs.exclusions,
            memory.marginalised.base.loops,
        )

    def is_lower_than(self, neighbour: str) -> bool:
        return name_order(self.name) < name_order(neighbour)

    def knows(self, ids: Ints) -> Mask:
        return np.isin(ids, self.ids)

    def rows(self, ids: Ints) -> Ints:
        return self._ascending[np.searchsorted(self.ids, ids, sorter=self._ascending)]

    @cached_property
    def _ascending(self) -> Ints:
        return np.argsort(self.ids, kind="stable")

    def unassumed_starts(self) -> Ints:
        """The first keyframe of each mapping session that no step ties to the one before."""
        assumed = np.isin([each.assumed_step or 0 for each in self.sessions], self.own["uid"])
        firsts = np.array([each.first for each in self.sessions], np.int64)[~assumed]
        return firsts[self.knows(firsts)]

    def usable_with(self, neighbour: str) -> Records:
        """The shared measurements whose end at this robot is known, by ascending uid."""
        entries = relative_pose.distinct(self.shared.get(neighbour, self.own[:0]))
        mine, _ = relative_pose.ends(entries, self.is_lower_than(neighbour))
        return entries[self.knows(mine)]

    def in_use_with(self, neighbour: str) -> tuple[Records, Ints, Ints]:
        """Those of them that the last solve used, with their ends here and there."""
        entries = self.usable_with(neighbour)
        entries = entries[np.isin(self.solved.verdicts_on(uids_with(neighbour, entries)), IN_USE)]
        return entries, *relative_pose.ends(entries, self.is_lower_than(neighbour))
