"""Lays a snapshot out as a solver's block, and reads the solution back."""

from dataclasses import replace

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Ints, Records
from protocol.graph.factors import relative_pose
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.solver.block import Block, Border, Solution
from protocol.solver.local.components import components, first_of_each
from protocol.team.memory.solved import (
    IN_USE,
    Poses,
    Runs,
    Solved,
    Verdict,
    Verdicts,
    runs_of,
    uids_with,
    unplaced_frame,
)
from protocol.team.snapshot import Snapshot


class BlockBuilder:
    def __init__(
        self, snapshot: Snapshot, present: dict[str, Records], planar: bool, regrouped: bool
    ) -> None:
        """`present` holds the measurements agreed with each neighbour that takes part."""
        self._snapshot, self._present = snapshot, present
        own = snapshot.own
        own = own[snapshot.knows(own["source"]) & snapshot.knows(own["target"])]
        ends = snapshot.rows(own["source"]), snapshot.rows(own["target"])
        self._ids, self._poses = [snapshot.ids], [snapshot.poses]
        self._tables, self._uid_parts = [_by_row(own, *ends)], [own["uid"]]
        borders = {
            name: self._add_border(name, entries, None)
            for name, entries in sorted(present.items())
            if len(entries)
        }
        absent = {
            name: self._add_border(name, entries, heard)
            for name, heard in sorted(snapshot.solved.heard.items())
            if name not in present and len(entries := self._still_pulling(name, heard))
        }
        self._uids = np.concatenate(self._uid_parts)
        verdicts = snapshot.solved.verdicts_on(self._uids)
        self.block = Block(
            planar=planar,
            own=len(snapshot.ids),
            ids=np.concatenate(self._ids),
            poses=np.concatenate(self._poses),
            frame=snapshot.solved.frame,
            measurements=RelativePoses.join(self._tables),
            borders=borders,
            absent=absent,
            fresh=verdicts == Verdict.WAITING,
            rejected=verdicts == Verdict.REJECTED,
            regrouped=regrouped,
            exact_loops=snapshot.exact_loops,
        )

    def _still_pulling(self, neighbour: str, heard: Poses) -> Records:
        """What an absent neighbour and this robot accepted when they last met."""
        entries = self._snapshot.usable_with(neighbour)
        _, theirs = relative_pose.ends(entries, self._snapshot.is_lower_than(neighbour))
        verdicts = self._snapshot.solved.verdicts_on(uids_with(neighbour, entries))
        accepted = (verdicts == Verdict.ACCEPTED) | (verdicts == Verdict.UNVERIFIED)
        return np.compress(accepted & np.isin(theirs, heard.ids), entries)

    def _add_border(self, neighbour: str, entries: Records, heard: Poses | None) -> Border:
        lower = self._snapshot.is_lower_than(neighbour)
        mine, theirs = relative_pose.ends(entries, lower)
        their_ids, their_rows = np.unique(theirs, return_inverse=True)
        first_row, first_measurement = sum(map(len, self._ids)), sum(map(len, self._tables))
        my_rows, their_rows = self._snapshot.rows(mine), their_rows + first_row
        outgoing = entries["forward"] == lower
        ends = np.where(outgoing, my_rows, their_rows), np.where(outgoing, their_rows, my_rows)
        self._ids.append(their_ids)
        if heard is None:
            self._poses.append(pose.identity(len(their_ids)))
        else:
            self._poses.append(heard.poses[np.searchsorted(heard.ids, their_ids)])
        self._tables.append(_by_row(entries, *ends))
        self._uid_parts.append(uids_with(neighbour, entries))
        return Border(
            own=self._snapshot.rows(np.unique(mine)),
            theirs=first_row + np.arange(len(their_ids)),
            measurements=first_measurement + np.arange(len(entries)),
        )

    def read(self, solution: Solution) -> Solved:
        block, before = self.block, self._snapshot.solved
        # A keyframe that nothing ties yet is left to the odometry that is still to come.
        tied = np.zeros(len(block.ids), np.bool_)
        tied[block.measurements.source] = tied[block.measurements.target] = True
        rows = np.flatnonzero(tied[: block.own])
        heard = {
            name: Poses(block.ids[border.theirs], solution.poses[border.theirs])
            for name, border in (block.borders | block.absent).items()
            if name not in solution.apart
        }
        verdicts = np.full(len(self._uids), Verdict.ACCEPTED, np.uint8)
        if solution.unverified is not None:
            verdicts[solution.unverified] = Verdict.UNVERIFIED
        if solution.rejected is not None:
            verdicts[solution.rejected] = Verdict.REJECTED
        for name in solution.apart & block.borders.keys():
            verdicts[block.borders[name].measurements] = Verdict.WAITING
        # A verdict on a shared measurement is reached together, and stands until the two meet.
        earlier = [
            uids_with(n, each)
            for n, each in self._snapshot.shared.items()
            if n not in self._present
        ]
        standing = np.concatenate([self._uids[:0], *earlier])
        uids, first = np.unique(np.concatenate([standing, self._uids]), return_index=True)
        return Solved(
            frame=solution.frame,
            planar=block.planar,
            own=Poses(block.ids[rows], solution.poses[rows]),
            heard=heard,
            uids=uids,
            verdicts=np.concatenate([before.verdicts_on(standing), verdicts])[first],
            apart=(before.apart - self._present.keys()) | solution.apart,
            runs=self._runs(solution, verdicts, rows) if self._snapshot.sessions else (),
        )

    def _runs(self, solution: Solution, verdicts: Verdicts, tied: Ints) -> Runs:
        """The frame is that of the first keyframe that is joined to a neighbour, or else of the
        very first. Absent neighbours' separators are taken to be in it."""
        block, snapshot = self.block, self._snapshot
        used = block.measurements[np.isin(verdicts, IN_USE)]
        found = np.full(len(block.ids), -1) if solution.component is None else solution.component
        joined = [np.flatnonzero(found == label) for label in np.unique(found[found >= 0])]
        joined.append(np.concatenate([tied[:0], *(each.theirs for each in block.absent.values())]))
        source = np.concatenate([used.source, *(each[:-1] for each in joined)])
        target = np.concatenate([used.target, *(each[1:] for each in joined)])
        labels = components(len(block.ids), source, target)
        rows = np.union1d(tied, np.append(0, snapshot.rows(snapshot.unassumed_starts())))
        rows = rows[block.ids[rows] >= 0]
        home = labels[np.append(rows[np.isin(labels[rows], labels[block.own :])], 0)[0]]
        firsts = rows[first_of_each(labels[rows])].tolist()
        frames = {labels[row]: unplaced_frame(snapshot.name, block.ids[row]) for row in firsts}
        return runs_of(block.ids[rows], labels[rows], frames | {home: solution.frame})


def _by_row(entries: Records, source: Ints, target: Ints) -> RelativePoses:
    return replace(RelativePoses.from_records(entries), source=source, target=target)
