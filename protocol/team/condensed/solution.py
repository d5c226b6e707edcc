"""A solved condensed graph, and what a robot keeps of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.keys import name_order
from protocol.team.condensed.layout import Layout
from protocol.team.memory.solved import Poses, Solved, Verdicts, uids_with


@dataclass(frozen=True)
class Solution:
    layout: Layout
    verdicts: Verdicts
    used: Mask
    poses: Floats
    """In no frame yet."""
    cost: float
    converged: bool

    @cached_property
    def members(self) -> tuple[str, ...]:
        """The robots that the `used` measurements join to this one, the lowest name first."""
        groups = self.layout.graph.groups(self.used)
        joined = (self.layout.robots[each] for each in np.flatnonzero(groups == groups[0]))
        return tuple(sorted(joined, key=name_order))

    @cached_property
    def component(self) -> Ints:
        """Of each row."""
        return self.layout.graph.components(self.used)

    @cached_property
    def tied(self) -> Ints:
        """The robot's rows, less the keyframes that are left to odometry that is still to come."""
        graph, table = self.layout.graph, self.layout.graph.measurements
        rows = np.union1d(table.source[self._ours], table.target[self._ours])
        return np.union1d(rows[graph.owner[rows] == 0], np.flatnonzero(self.layout.separators))

    def others_in(self, component: int) -> list[str]:
        owners = np.unique(self.layout.graph.owner[self.component == component])
        return [self.layout.robots[each] for each in owners if each]

    def first_in(self, component: int) -> int:
        """The id of the robot's first keyframe there, or else of an object."""
        graph = self.layout.graph
        ids = graph.ids[(self.component == component) & (graph.owner == 0)]
        return int(np.append(ids[ids >= 0], ids)[0])

    def of_others(self, poses: Floats) -> Solved:
        """With all other robots' separators and all verdicts, for the next step to start from."""
        layout, order = self.layout, np.argsort(self.layout.uids)
        spans = {name: layout.span(name) for name in layout.summaries}
        heard = {name: Poses(layout.graph.ids[rows], poses[rows]) for name, rows in spans.items()}
        return Solved(
            layout.name, heard=heard, uids=layout.uids[order], verdicts=self.verdicts[order]
        )

    def to_keep(self, poses: Floats, before: Solved, also: list[int]) -> Solved:
        """The robot's own part, given its `poses` in their frames. Those frames are left as they
        were `before`, and the keyframes `also` are kept though nothing may tie them."""
        layout, graph, table = self.layout, self.layout.graph, self.layout.graph.measurements
        joined, heard = np.isin(self.component, self.component[graph.owner == 0]), {}
        for name, span in self._partners.items():
            rows = np.union1d(table.source[span], table.target[span])
            rows = rows[(graph.owner[rows] != 0) & joined[rows]]
            if name in self.members and len(rows):
                heard[name] = Poses(graph.ids[rows], poses[rows])
        waiting = layout.snapshot.shared.keys() - self._partners.keys()
        heard |= {name: each for name, each in before.heard.items() if name in waiting}
        rows = np.union1d(self.tied, layout.rows(layout.name, np.array(also, np.int64)))
        # A verdict stands while the summary that it needs is missing.
        shared = [uids_with(name, entries) for name, entries in layout.snapshot.shared.items()]
        uids, first = np.unique(
            np.concatenate([layout.uids[self._ours], *shared]), return_index=True
        )
        verdicts = np.concatenate([self.verdicts[self._ours], *map(before.verdicts_on, shared)])
        own, apart = Poses(graph.ids[rows], poses[rows]), self._partners.keys() - self.members
        return Solved(
            before.frame, graph.planar, own, heard, uids, verdicts[first], frozenset(apart)
        )

    @cached_property
    def _partners(self) -> dict[str, slice]:
        name = self.layout.name
        return {
            lower if higher == name else higher: each.span
            for (lower, higher), each in self.layout.between.items()
            if name in (lower, higher)
        }

    @cached_property
    def _ours(self) -> Mask:
        """The measurements that have an end at this robot."""
        ours = self.layout.graph.own.copy()
        for span in self._partners.values():
            ours[span] = True
        return ours
