"""How far apart two keyframes are along the graph, in the robot's usual steps of odometry."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.team.snapshot import Snapshot

_LEAST_STEPS = 0.5
"""However short and stiff a measurement is, so that no number of keyframes lie at no distance."""

_Edges = tuple[Ints, Ints, Floats]


@dataclass(frozen=True)
class UsualStep:
    metres: float
    kappa: float
    tau: float

    @staticmethod
    def of(table: RelativePoses) -> "UsualStep":
        if not len(table):
            return UsualStep(1.0, 1.0, 1.0)
        columns = pose.distance(table.source_T_target), table.kappa, table.tau
        return UsualStep(*(float(np.median(each)) or 1.0 for each in columns))

    def count(self, table: RelativePoses) -> Floats:
        """For each measurement, the steps that would be as long, or as uncertain."""
        long, loose = pose.distance(table.source_T_target) / self.metres, self.tau / table.tau
        return np.asarray(np.maximum(np.maximum(long, loose), _LEAST_STEPS))


def team_paths(
    snapshot: Snapshot, used: RelativePoses, step: UsualStep, summaries: Mapping[str, RelativePoses]
) -> sparse.csr_array:
    """Between the snapshot's rows, also through neighbours' `summaries`, which add rows."""
    count, parts = len(snapshot.ids), [(used.source, used.target, step.count(used))]
    for name in sorted(snapshot.shared.keys() & summaries.keys()):
        (entries, mine, theirs), edges = snapshot.in_use_with(name), summaries[name]
        ids = np.unique(np.concatenate([theirs, edges.source, edges.target]))
        far, source, target = (
            count + ids.searchsorted(x) for x in (theirs, edges.source, edges.target)
        )
        parts.append((snapshot.rows(mine), far, step.count(RelativePoses.from_records(entries))))
        parts.append((source, target, step.count(edges)))
        count += len(ids)
    return _matrix(count, parts)


def _matrix(count: int, parts: list[_Edges]) -> sparse.csr_array:
    """The shortest edge between each pair, both ways."""
    source, target, lengths = map(np.concatenate, zip(*parts, strict=True))
    ends, lengths = np.hstack([[source, target], [target, source]]), np.tile(lengths, 2)
    order = np.argsort(lengths, kind="stable")
    first = order[np.unique(ends[0, order] * count + ends[1, order], return_index=True)[1]]
    return sparse.csr_array(
        (lengths[first], tuple(ends[:, first].astype(np.int32))), (count, count)
    )
