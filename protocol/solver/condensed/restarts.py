"""Leaves a local minimum that a map fell into while false closures bent it."""

from protocol.graph.arrays import Floats
from protocol.solver.condensed.graph import CondensedGraph

_FAR_START = 10.0
"""Times the optimum's cost. A start so far above it belonged to another map."""
_STEPS = 8
"""After such a start. The other robots' summaries take a few versions to lose the bend."""
_BETTER = 0.99
"""Of the cost. A minimum that is lower by less is the same one."""


class Restarts:
    def __init__(self) -> None:
        self._left = 0

    def solve(
        self, graph: CondensedGraph, weights: Floats, before: Floats, poses: Floats
    ) -> tuple[Floats, bool]:
        """As `graph.solve` from `poses`, and for a while after they have jumped from `before`, from
        nothing too."""
        warm = graph.solve(weights, poses)
        cost = graph.cost(weights, warm[0])
        if graph.cost(weights, before) > _FAR_START * cost:
            self._left = _STEPS
        if not self._left:
            return warm
        self._left -= 1
        cold = graph.solve(weights, graph.start(weights, warm[0]))
        return cold if graph.cost(weights, cold[0]) < _BETTER * cost else warm
