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
_GROUPS = {
    "trusted": 0,
    "accepted": 0,
    "unverified": 0,
    "rejected": 1,
    "waiting": 2,
    "retracted": 3,
}


def id_text(id: int) -> str:
    return f"{id % 2**64:016x}"[:ID_DIGITS]


def worst(memory: Memory, objects: ObjectMemory, count: int) -> Callable[[], list[Residual]]:
    """So many of those in use, the costliest first. Then as many each of the rejected, the waiting
    and the retracted. The function that it returns does the slow part."""
    snapshot = Snapshot.of(memory, objects)
    listed = [list_own(memory, objects), *list_shared(memory, objects)]

    def build() -> list[Residual]:
        known = snapshot.solved.heard | {snapshot.name: Poses(snapshot.ids, snapshot.poses)}
        found = [each for part in listed for each in _worst_of(part, known, count)]
        found.sort(key=lambda each: -(each.cost or 0.0))
        groups = ([each for each in found if _GROUPS[each.verdict] == n] for n in range(4))
        return [each for group in groups for each in group[:count]]

    return build


def _worst_of(listed: Listed, known: dict[str, Poses], count: int) -> Iterator[Residual]:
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
    groups, order = np.array([_GROUPS[each] for each in words.tolist()]), np.argsort(-costs)
    rows = np.concatenate([order[groups[order] == group][:count] for group in range(4)])
    sizes = costs[rows], pose.distance(errors[rows]), np.degrees(pose.angle(errors[rows]))
    columns = listed[rows].ids().tolist(), listed[rows].ends(), words[rows].tolist()
    for id, ends, word, size in zip(*columns, np.transpose(sizes).tolist(), strict=True):
        residual = Residual(id_text(id), *ends, word, None, None, None)
        if np.isfinite(size).all() and word != "waiting":
            residual = replace(residual, cost=size[0], metres=size[1], degrees=size[2])
        yield residual


def _poses_of(known: Poses, ids: Ints) -> Floats:
    """NaN for those that are not known."""
    poses, there = np.full((len(ids), 4, 4), np.nan), np.isin(ids, known.ids)
    order = np.argsort(known.ids)
    poses[there] = known.poses[order[np.searchsorted(known.ids, ids[there], sorter=order)]]
    return poses
