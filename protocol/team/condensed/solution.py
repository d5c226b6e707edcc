"""A solved condensed graph, and what a robot keeps of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from protocol.graph.arrays import Floats, Mask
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

    def of_others(self, poses: Floats) -> Solved:
        """With all other robots' separators and all verdicts, for the next step to start from."""
        layout, order = self.layout, np.argsort(self.layout.uids)
        spans = {name: layout.span(name) for name in layout.summaries}
        heard = {name: Poses(layout.graph.ids[rows], poses[rows]) for name, rows in spans.items()}
        return Solved(
            layout.name, heard=heard, uids=layout.uids[order], verdicts=self.verdicts[order]
        )

    def to_keep(self, frame: str, poses: Floats, in_frame: Mask, before: Solved) -> Solved:
        """The robot's own part, given its `poses` in a frame, and the rows that are `in_frame`."""
        layout, graph, table = self.layout, self.layout.graph, self.layout.graph.measurements
        partners = {
            lower if higher == layout.name else higher: each.span
            for (lower, higher), each in layout.between.items()
            if layout.name in (lower, higher)
        }
        ours, heard = graph.own.copy(), {}
        for name, span in partners.items():
            ours[span] = True
            rows = np.union1d(table.source[span], table.target[span])
            rows = rows[(graph.owner[rows] != 0) & in_frame[rows]]
            if name in self.members and len(rows):
                heard[name] = Poses(graph.ids[rows], poses[rows])
        if frame == before.frame:
            heard |= {name: each for name, each in before.heard.items() if name not in partners}
        # A keyframe that nothing ties yet is left to the odometry that is still to come.
        rows = np.union1d(table.source[ours], table.target[ours])
        rows = np.union1d(rows[graph.owner[rows] == 0], np.flatnonzero(layout.separators))
        # A verdict stands while the summary that it needs is missing.
        shared = [uids_with(name, entries) for name, entries in layout.snapshot.shared.items()]
        uids, first = np.unique(np.concatenate([layout.uids[ours], *shared]), return_index=True)
        verdicts = np.concatenate([self.verdicts[ours], *map(before.verdicts_on, shared)])[first]
        own, apart = Poses(graph.ids[rows], poses[rows]), frozenset(partners.keys() - self.members)
        return Solved(frame, graph.planar, own, heard, uids, verdicts, apart)
