"""How firmly loop closures tie two pieces of a map, and the assumed steps that they outvote."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from protocol.graph.arrays import Floats, Mask
from protocol.graph.factors.relative_pose import costs
from protocol.solver.condensed.graph import CondensedGraph
from protocol.solver.condensed.verdicts import Judge, Verdicts
from protocol.solver.outliers.gnc import TOLERANCE
from protocol.solver.outliers.pairwise import Support
from protocol.solver.outliers.scale import GATE

_FEWEST_VOTES = 3
"""Closures that must agree to outvote an assumed step. Two false ones often do, in a corridor."""
_STRAIN = GATE / 2
"""The cost that such a step may add. Noise passes it once in 3,000 times in 3D, and the closures
tie the two sessions all the same."""
_GROWTH, _GROWTH_AT_REST = 1.5, 1.05
"""Assumed steps get another trial, which costs a test of all, when a count has changed by this."""


def count_ties(graph: CondensedGraph, used: Mask, rigid: Mask, one: int, other: int) -> float:
    """The fewest of the `used` measurements whose loss would part two rows. Infinite if summaries
    and the `rigid` ones join them."""
    piece, table = graph.components(used & rigid), graph.measurements[used & ~rigid]
    if piece[one] == piece[other]:
        return np.inf
    ends = (
        piece[np.append(table.source, table.target)],
        piece[np.append(table.target, table.source)],
    )
    apart, count = ends[0] != ends[1], int(piece.max()) + 1
    indices = tuple(each[apart].astype(np.int32) for each in ends)
    capacities = sparse.csr_array((np.ones(apart.sum(), np.int32), indices), (count, count))
    return float(maximum_flow(capacities, int(piece[one]), int(piece[other])).flow_value)


class AssumedSteps:
    """Such a step may be wrong by any amount, so it is tried against the map that closures give
    without it."""

    def __init__(self, name: str, merging: Support) -> None:
        self._name, self._merging = name, merging
        self._counts = 0, 0, 0, 0
        """As they were at the last trial."""

    def outvoted(
        self,
        graph: CondensedGraph,
        assumed: Mask,
        weights: Floats,
        poses: Floats,
        corrections: int,
        at_rest: bool,
    ) -> Mask:
        """`weights` and `poses` are those that the verdicts have given with the `assumed` steps.
        `corrections` are as for a `Judge`."""
        table, outvoted = graph.measurements, np.zeros_like(assumed)
        if not assumed.any():
            return outvoted
        doubts = int(np.count_nonzero((weights < 1) | (costs(table, poses) > GATE)))
        growth = _GROWTH_AT_REST if at_rest else _GROWTH
        # A closure that fits may be the one that completes a loop through the step.
        counts = doubts, int(np.count_nonzero(~table.trusted)), int(assumed.sum()), corrections
        changed = any(
            now > growth * then or then > growth * now
            for now, then in zip(counts, self._counts, strict=True)
        )
        if not changed:
            return outvoted
        self._counts = counts
        if not doubts:
            # A long loop bends to fit a wrong step, and no one measurement shows it.
            released, _ = graph.solve(weights * ~assumed, poses, TOLERANCE)
            if graph.cost(weights, poses) - graph.cost(weights * ~assumed, released) < _STRAIN:
                return outvoted
        without, judge = (
            replace(graph, measurements=table[~assumed]),
            Judge(self._name, self._merging),
        )
        trusted, free = without.measurements.trusted, np.zeros(len(without.measurements), np.bool_)
        untested = Verdicts(trusted, free, np.ones(len(free)))
        verdicts, poses = judge.judge(without, untested, free, poses, 0, at_rest)
        trial = np.zeros(len(table))
        trial[~assumed] = verdicts.weights
        poses, _ = graph.solve(trial, poses, TOLERANCE)
        cost, gate = graph.cost(trial, poses), _STRAIN * judge.scale
        for step in np.flatnonzero(assumed & (costs(table, poses) > gate)).tolist():
            ends = int(table.source[step]), int(table.target[step])
            if count_ties(graph, trial > 0, table.trusted, *ends) >= _FEWEST_VOTES:
                # Far from the closures, drift alone may leave a sound step wide open.
                tied = trial + (np.arange(len(table)) == step)
                strained, _ = graph.solve(tied, graph.start(tied, poses), TOLERANCE)
                outvoted[step] = graph.cost(tied, strained) - cost > gate
        return outvoted
