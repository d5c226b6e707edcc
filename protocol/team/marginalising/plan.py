"""Works out which keyframes and measurements go, and the marginal that they leave."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask, Records
from protocol.graph.factors import relative_pose
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.solver.condensed.marginal import marginal
from protocol.solver.condensed.slips import strength_of
from protocol.solver.local.components import components, count_loops
from protocol.team.inputs import MAX_WEIGHT, MIN_WEIGHT
from protocol.team.marginalising import base_map
from protocol.team.marginalising.distances import UsualStep, team_paths
from protocol.team.marginalising.expiry import still_needed
from protocol.team.memory.marginalised import RECORD, BaseMap
from protocol.team.memory.solved import IN_USE, Poses, Verdict, uids_with
from protocol.team.snapshot import Snapshot

_RECENT, _BASE, _MADE = 4, 4, 8
"""The limit over these gives the newest keyframes that stay, the base map's, and the old
measurements to other robots. As many again come from those robots, and the rest is room to grow."""
_EXACT = 1e-3
"""A cost that is nothing but rounding."""


@dataclass(frozen=True)
class Task:
    snapshot: Snapshot
    planar: bool
    limit: int
    stamps: Mapping[int, float | None]
    made: Mapping[str, Records]
    """The whole log for each neighbour, whatever its repairs."""
    summaries: Callable[[], Mapping[str, RelativePoses]]
    """The edges of each neighbour's, between ids."""
    needed: Ints
    """Keyframes that must stay."""
    base: BaseMap
    """As the last plan left it."""


@dataclass(frozen=True)
class Plan:
    horizon: int
    """The first id of the newest keyframes, which are not touched."""
    old: Poses
    gone: Ints
    spacing: float
    loops: int
    """Of the `marginal`."""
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
        # Odometry needs no solve: the poses that hang by it fit it already.
        fits = table.trusted & (relative_pose.costs(table, snapshot.poses) < _EXACT)
        self.in_use = fits | np.isin(verdicts, IN_USE)
        assumed = np.isin(own["uid"], [each.assumed_step or 0 for each in snapshot.sessions])
        self.open = assumed | (~self.in_use & (verdicts == Verdict.WAITING))
        """What is to become of them is not decided yet."""

    def at(self, rows: Mask) -> tuple[Mask, Mask]:
        return rows[self.table.source], rows[self.table.target]


def recent_count(limit: int) -> int:
    return limit // _RECENT


def make_plan(task: Task) -> Plan:
    snapshot, own = task.snapshot, _OwnGraph(task.snapshot)
    ids, used = snapshot.ids, own.table[own.in_use]
    keyframes = ids[ids >= 0]
    horizon = max(
        int(keyframes[max(len(keyframes) - recent_count(task.limit), 0)]), task.base.horizon
    )
    old = (ids >= 0) & (ids < horizon)
    held, new = np.isin(ids, list(task.base.keyframes)), old & (ids >= task.base.horizon)
    step = UsualStep.of(used[~old[used.source]])
    paths = team_paths(snapshot, used, step, task.summaries())
    positions = snapshot.poses[:, :3, 3] / step.metres
    base, spacing = base_map.choose_base(
        paths,
        positions,
        np.flatnonzero(held),
        np.flatnonzero(new),
        task.base.spacing or base_map.FIRST_SPACING,
        task.limit // _BASE,
    )
    unrecorded = held | new
    unrecorded[base] = False
    rows = np.flatnonzero(unrecorded)
    ties = _ties(
        snapshot.poses, step, rows, *base_map.parents(paths, positions, base, rows, spacing)
    )

    expired, named = _expire(task, old, components(len(ids), used.source, used.target))
    gone = old & ~np.isin(ids, np.append(task.needed, named))
    gone[np.concatenate([base, *(end[own.open] for _, end in own.table.ends())])] = False
    # Measurements among the keyframes that stay are merged too, or they would pile up.
    replaced = (np.logical_or(*own.at(gone)) | np.logical_and(*own.at(old))) & ~own.open
    kept, folded = (ids >= 0) & ~gone, replaced & own.in_use
    # A separator's tie stands in for its measurements to other robots, which will expire.
    separators = [snapshot.in_use_with(name)[1] for name in snapshot.shared]
    stand_ins = ties[np.isin(ids[ties.target], np.concatenate([ids[:0], *separators]))]
    table = RelativePoses.join([own.table[folded], stand_ins])
    left = marginal(table, snapshot.poses, kept, task.planar)
    return Plan(
        horizon,
        Poses(ids[old], snapshot.poses[old]),
        ids[gone],
        spacing,
        count_loops(len(ids), left.source, left.target),
        _records(task, ties),
        own.entries[replaced],
        _packed(left, ids, task.planar),
        expired,
    )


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
            np.isin(verdicts, IN_USE),
            usable & (verdicts != Verdict.REJECTED),
            task.limit // _MADE * len(entries) // max(total, 1),
        )
        if not needed.all():
            expired[name] = entries[which[~needed]]
        named.append(np.delete(mine, which[~needed]))
    return expired, np.concatenate(named)


def _ties(
    poses: Floats, step: UsualStep, rows: Ints, parents: Ints, steps: Floats
) -> RelativePoses:
    """From each parent to its row: as loose as the path of so many steps between them."""
    steps = steps.clip(1.0)
    kappa, tau = (np.maximum(each / steps, MIN_WEIGHT) for each in (step.kappa, step.tau))
    relative, trusted = pose.between(poses[parents], poses[rows]), np.ones(len(rows), np.bool_)
    return RelativePoses(parents, rows, relative, kappa, tau, trusted)


def _records(task: Task, ties: RelativePoses) -> Records:
    ids, records = task.snapshot.ids, np.zeros(len(ties), RECORD)
    records["id"], records["parent"] = ids[ties.target], ids[ties.source]
    records["stamp"] = np.array([task.stamps[each] for each in records["id"].tolist()], np.float64)
    records["pose"] = _vectors(ties.source_T_target, task.planar)
    records["kappa"], records["tau"] = ties.kappa, ties.tau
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
