"""Works out which keyframes and measurements go, and the marginal that they leave."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask, Records
from protocol.graph.factors import relative_pose
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.solver.condensed.marginal import marginal
from protocol.solver.condensed.slips import strength_of
from protocol.solver.local.components import components
from protocol.team.inputs import MAX_WEIGHT, MIN_WEIGHT
from protocol.team.marginalising import base_map
from protocol.team.marginalising.expiry import still_needed
from protocol.team.memory.marginalised import RECORD
from protocol.team.memory.solved import Poses, Verdict, uids_with
from protocol.team.snapshot import Snapshot

_RECENT, _BASE, _MADE = 4, 4, 8
"""The limit over these gives the newest keyframes that stay, the base map's, and the old
measurements to other robots. As many again come from those robots, and the rest is room to grow."""
_NEAR_SEPARATORS = 4
"""Separators are tied through the team's map, so each is taken to be joined to so many near it."""
_IN_USE = Verdict.ACCEPTED, Verdict.UNVERIFIED, Verdict.SLIPPED


@dataclass(frozen=True)
class Task:
    snapshot: Snapshot
    planar: bool
    limit: int
    stamps: Mapping[int, float | None]
    made: Mapping[str, Records]
    """The whole log for each neighbour, whatever its repairs."""
    needed: Ints
    """Keyframes that must stay."""
    horizon: int
    base: frozenset[int]
    """Both as the last plan left them."""


@dataclass(frozen=True)
class Plan:
    horizon: int
    """The first id of the newest keyframes, which are not touched."""
    old: Poses
    gone: Ints
    base: Ints
    records: Records
    """For the old keyframes that have none yet, and are not in the base."""
    replaced: Records
    """The robot's own measurements that go."""
    marginal: list[bytes]
    expired: dict[str, Records]


class _OwnGraph:
    """The snapshot's own measurements, by row."""

    def __init__(self, snapshot: Snapshot) -> None:
        own = snapshot.own
        self.entries = own = own[snapshot.knows(own["source"]) & snapshot.knows(own["target"])]
        table, verdicts = RelativePoses.from_records(own), snapshot.solved.verdicts_on(own["uid"])
        table = replace(
            table, source=snapshot.rows(table.source), target=snapshot.rows(table.target)
        )
        self.table = table.weighted(strength_of(table, verdicts == Verdict.SLIPPED))
        self.in_use = table.trusted | np.isin(verdicts, _IN_USE)
        assumed = np.isin(own["uid"], [each.assumed_step or 0 for each in snapshot.sessions])
        self.open = assumed | (~self.in_use & (verdicts == Verdict.WAITING))
        """What is to become of them is not decided yet."""

    def at(self, rows: Mask) -> tuple[Mask, Mask]:
        return rows[self.table.source], rows[self.table.target]


def make_plan(task: Task) -> Plan:
    snapshot, own = task.snapshot, _OwnGraph(task.snapshot)
    ids, used = snapshot.ids, own.table[own.in_use]
    keyframes = ids[ids >= 0]
    horizon = max(int(keyframes[max(len(keyframes) - task.limit // _RECENT, 0)]), task.horizon)
    old = (ids >= 0) & (ids < horizon)
    unrecorded = old & ((ids >= task.horizon) | np.isin(ids, list(task.base)))
    paths = _paths(snapshot, used)
    base = base_map.choose_base(paths, np.flatnonzero(unrecorded), task.limit // _BASE)
    unrecorded[base] = False

    expired, named = _expire(task, old, components(len(ids), used.source, used.target))
    gone = old & ~np.isin(ids, np.append(task.needed, named))
    gone[np.concatenate([base, *(end[own.open] for _, end in own.table.ends())])] = False
    # Measurements among the keyframes that stay are merged too, or they would pile up.
    replaced = (np.logical_or(*own.at(gone)) | np.logical_and(*own.at(old))) & ~own.open
    kept, folded = (ids >= 0) & ~gone, replaced & own.in_use
    left = marginal(
        own.table[folded], own.entries["uid"][folded], snapshot.poses, kept, task.planar
    )
    return Plan(
        horizon,
        Poses(ids[old], snapshot.poses[old]),
        ids[gone],
        ids[base],
        _records(task, used, paths, base, unrecorded),
        own.entries[replaced],
        _packed(left, ids, task.planar),
        expired,
    )


def _paths(snapshot: Snapshot, used: RelativePoses) -> sparse.csr_array:
    solved, positions = snapshot.solved, snapshot.poses[:, :3, 3]
    tied = np.zeros(len(positions), np.bool_)
    for name in snapshot.shared:
        entries = snapshot.usable_with(name)
        mine, _ = relative_pose.ends(entries, snapshot.is_lower_than(name))
        accepted = np.isin(solved.verdicts_on(uids_with(name, entries)), _IN_USE)
        tied[snapshot.rows(mine[accepted])] = True
    rows, source, target = (
        np.flatnonzero(tied & solved.in_frame(snapshot.ids)),
        used.source,
        used.target,
    )
    if len(rows) > _NEAR_SEPARATORS:
        _, near = KDTree(positions[rows]).query(positions[rows], _NEAR_SEPARATORS + 1)
        source = np.append(source, np.repeat(rows, near.shape[1]))
        target = np.append(target, rows[near])
    lengths = np.linalg.norm(positions[source] - positions[target], axis=1)
    return base_map.paths(len(positions), source, target, lengths)


def _expire(task: Task, old: Mask, pieces: Ints) -> tuple[dict[str, Records], Ints]:
    """By neighbour. And the keyframes that the other measurements name."""
    snapshot, expired, named = task.snapshot, {}, [task.needed[:0]]
    total = sum(map(len, task.made.values()))
    for name, entries in task.made.items():
        mine, _ = relative_pose.ends(entries, snapshot.is_lower_than(name))
        which = np.flatnonzero(np.isin(mine, snapshot.ids[old]))
        rows, verdicts = (
            snapshot.rows(mine[which]),
            snapshot.solved.verdicts_on(uids_with(name, entries[which])),
        )
        usable = snapshot.exclusions.reasons(snapshot.name, name, entries[which]) == 0
        needed = still_needed(
            snapshot.poses[rows, :3, 3],
            pieces[rows],
            np.isin(verdicts, _IN_USE),
            usable & (verdicts != Verdict.REJECTED),
            task.limit // _MADE * len(entries) // max(total, 1),
        )
        if not needed.all():
            expired[name] = entries[which[~needed]]
        named.append(np.delete(mine, which[~needed]))
    return expired, np.concatenate(named)


def _records(
    task: Task, used: RelativePoses, paths: sparse.csr_array, base: Ints, which: Mask
) -> Records:
    ids, poses = task.snapshot.ids, task.snapshot.poses
    records = np.zeros(int(which.sum()), RECORD)
    if not len(records):
        return records
    parents, distances = base_map.nearest(paths, base)
    parents, distances = parents[which], distances[which]
    records["id"], records["parent"] = ids[which], ids[parents]
    records["stamp"] = np.array([task.stamps[each] for each in ids[which].tolist()], np.float64)
    records["pose"] = _vectors(pose.between(poses[parents], poses[which]), task.planar)
    # As loose as so many of the robot's usual steps in a row.
    usual = used[-task.limit // _RECENT :]
    step = np.median(pose.distance(usual.source_T_target)) if len(usual) else 0.0
    steps = np.maximum(distances / step, 1.0) if step else 1.0
    for name, weights in ("kappa", usual.kappa), ("tau", usual.tau):
        records[name] = np.maximum((np.median(weights) if len(usual) else 1.0) / steps, MIN_WEIGHT)
    return records


def _vectors(poses: Floats, planar: bool) -> Floats:
    vectors = pose.to_xyz_xyzw(poses)
    vectors[:, 2:5] *= not planar
    return vectors


def _packed(table: RelativePoses, ids: Ints, planar: bool) -> list[bytes]:
    weights = (each.clip(MIN_WEIGHT, MAX_WEIGHT) for each in (table.kappa, table.tau))
    columns = (
        ids[table.source],
        ids[table.target],
        _vectors(table.source_T_target, planar),
        *weights,
    )
    rows = zip(*(each.tolist() for each in columns), strict=True)
    return [relative_pose.pack(*row, trusted=True) for row in rows]
