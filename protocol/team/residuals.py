"""The measurements that fit the estimate worst, for an operator to choose from."""

from collections.abc import Callable, Iterator

import numpy as np
from msgspec.structs import replace

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints
from protocol.graph.factors import relative_pose
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.team.listing import Listed, list_own, list_shared
from protocol.team.memory.exclusions import Excluded
from protocol.team.memory.solved import Poses
from protocol.team.memory.state import Memory
from protocol.team.objects.memory import ObjectMemory
from protocol.team.snapshot import Snapshot
from protocol.team.status import Residual

ID_DIGITS = 12
"""Hexadecimal. Among a million measurements, a given id is ambiguous once in 280 million."""
_UNUSED = ["rejected", "waiting", "retracted"]


def id_text(id: int) -> str:
    return f"{id % 2**64:016x}"[:ID_DIGITS]


def worst(memory: Memory, objects: ObjectMemory, count: int) -> Callable[[], list[Residual]]:
    """So many of those in use and as many trusted loop closures, the costliest first. Then as many
    each of the rejected, the waiting and the retracted. The function returned does the slow part.
    """
    snapshot, horizon = Snapshot.of(memory, objects), memory.marginalised.horizon
    listed = [list_own(memory, objects), *list_shared(memory, objects)]

    def build() -> list[Residual]:
        known = snapshot.solved.heard | {snapshot.name: Poses(snapshot.ids, snapshot.poses)}
        found = [each for part in listed for each in _worst_of(part, known, horizon, count)]
        found.sort(key=lambda each: -(each[1].cost or 0.0))
        groups = np.array([group for group, _ in found], np.int64)
        rows = sorted(_first_of_each(groups, count), key=lambda row: (max(groups[row], 1), row))
        return [found[row][1] for row in rows]

    return build


def _worst_of(
    listed: Listed, known: dict[str, Poses], horizon: int, count: int
) -> Iterator[tuple[int, Residual]]:
    """Each with its group: 0 and 1 are in use."""
    listed = listed[np.minimum(listed.entries["source"], listed.entries["target"]) >= 0]
    entries, table = listed.entries, RelativePoses.from_records(listed.entries)
    names = listed.lower, listed.higher
    low, high = map(
        _poses_of, (known.get(each, Poses()) for each in names), relative_pose.ends(entries, True)
    )
    source, target = np.where(entries["forward"][:, None, None], [low, high], [high, low])
    errors, costs = (
        pose.between(source @ table.source_T_target, target),
        table.costs(source, target),
    )
    words = np.where(listed.excluded == Excluded.RETRACTED, "retracted", listed.words())
    # A false closure that is trusted bends the map to fit it, so its residual may be small.
    closure = abs(entries["source"] - entries["target"]) > 1
    closure &= np.maximum(entries["source"], entries["target"]) >= horizon
    untested = entries["trusted"] & (closure | (listed.lower != listed.higher))
    groups = np.select([words == each for each in _UNUSED], [2, 3, 4], untested)
    order = np.argsort(-costs)
    rows = order[_first_of_each(groups[order], count)]
    sizes = costs[rows], pose.distance(errors[rows]), np.degrees(pose.angle(errors[rows]))
    columns = (
        groups[rows].tolist(),
        listed[rows].ids().tolist(),
        listed[rows].ends(),
        words[rows].tolist(),
    )
    for group, id, ends, word, size in zip(*columns, np.transpose(sizes).tolist(), strict=True):
        residual = Residual(id_text(id), *ends, word, None, None, None)
        if np.isfinite(size).all() and word != "waiting":
            residual = replace(residual, cost=size[0], metres=size[1], degrees=size[2])
        yield group, residual


def _first_of_each(groups: Ints, count: int) -> list[int]:
    return [row for group in range(5) for row in np.flatnonzero(groups == group)[:count].tolist()]


def _poses_of(known: Poses, ids: Ints) -> Floats:
    """NaN for those that are not known."""
    poses, there = np.full((len(ids), 4, 4), np.nan), np.isin(ids, known.ids)
    order = np.argsort(known.ids)
    poses[there] = known.poses[order[np.searchsorted(known.ids, ids[there], sorter=order)]]
    return poses
