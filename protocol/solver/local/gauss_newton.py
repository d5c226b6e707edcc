"""Gauss-Newton over factors of any kinds, with a backtracking line search."""

from dataclasses import replace

import numpy as np

from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.factor_graph import FactorGraph
from protocol.solver.local.components import components, first_of_each
from protocol.solver.local.normal import NormalEquations, gradient

_TOLERANCE = 1e-11
"""The share of the cost that a solve may leave: near what float64 can tell in a long sum."""
_STILL = 1e-9
"""A step, in metres and radians, that ends a solve whose cost is all rounding."""
_MAX_STEPS = 200
"""As many as the distributed solver takes."""
_HALVINGS = 12
"""A direction that gains nothing at 1/2048 of its length is rounding noise."""
_ANCHOR_DAMPING = 1e-9
"""Of an anchor's stiffness. It keeps rounding out of the motions that priors leave free."""


def optimise(
    graph: FactorGraph,
    held: Mask | None = None,
    tolerance: float = _TOLERANCE,
    steps: int = _MAX_STEPS,
) -> tuple[FactorGraph, bool]:
    """The graph at the nearest optimum of its cost, and whether that was reached.

    The `held` variables, by kind and row, stay where they are.
    """
    anchors, absolute = find_anchors(graph, held)
    widths = np.concatenate(
        [np.full(len(ids), len(kind.axes(graph.planar))) for kind, ids in graph.ids.items()]
    )
    free = np.repeat(~anchors | absolute, widths)
    damping = np.repeat(np.where(anchors, _ANCHOR_DAMPING, 0.0), widths)[free]
    cost = graph.cost()
    if not graph.factors or not free.any() or not np.isfinite(cost):
        return graph, bool(np.isfinite(cost))
    columns = _columns(graph)
    equations = NormalEquations(columns, free, damping)
    for _ in range(steps):
        jacobians, residuals = _linearise(graph)
        slope = gradient(len(free), columns, jacobians, residuals)
        step = -equations.solve(jacobians, slope)
        expected = float(-slope @ step)
        converged = expected <= tolerance * cost or np.abs(step).max() < _STILL
        for halvings in range(_HALVINGS):
            moved = retract(graph, step / 2**halvings)
            if (lower := moved.cost()) < cost or converged:
                break
        if not lower < cost:
            # Rounding may hide a small gain. A large one that does not come is a wrong Jacobian.
            return graph, bool(converged or expected <= tolerance**0.5 * cost)
        graph, cost = moved, lower
        if converged:
            return graph, True
    return graph, False


def _columns(graph: FactorGraph) -> list[Ints]:
    """For each batch, the unknowns under its Jacobians: by kind of variable, then by row."""
    widths = {kind: len(kind.axes(graph.planar)) for kind in graph.ids}
    sizes = [len(ids) * widths[kind] for kind, ids in graph.ids.items()]
    starts = dict(zip(graph.ids, np.cumsum([0, *sizes]), strict=False))
    return [
        np.hstack(
            [
                starts[kind] + widths[kind] * rows[:, None] + np.arange(widths[kind])
                for kind, rows in batch.ends()
            ]
        )
        for batch in graph.factors
    ]


def _linearise(graph: FactorGraph) -> tuple[list[Floats], list[Floats]]:
    """For each batch, the whitened Jacobians side by side, and the whitened residuals."""
    jacobians, residuals = [], []
    for batch in graph.factors:
        errors, by_end = batch.linearise(*graph.values_at(batch))
        kinds = (kind for kind, _ in batch.ends())
        blocks = [
            each[..., kind.axes(graph.planar)] for kind, each in zip(kinds, by_end, strict=True)
        ]
        jacobians.append(batch.whiten(np.concatenate(blocks, axis=2)))
        residuals.append(batch.whiten(errors[..., None])[..., 0])
    return jacobians, residuals


def retract(graph: FactorGraph, step: Floats) -> FactorGraph:
    """Moved by a step over the unknowns of `_columns`."""
    values = {}
    for kind, ids in graph.ids.items():
        axes, steps = kind.axes(graph.planar), np.zeros((len(ids), kind.size))
        own, step = np.split(step, [len(ids) * len(axes)])
        steps[:, axes] = own.reshape(len(ids), len(axes))
        values[kind] = kind.retract(graph.values[kind], steps)
    return replace(graph, values=values)


def find_anchors(graph: FactorGraph, held: Mask | None = None) -> tuple[Mask, Mask]:
    """The gauge, over all variables by kind and row: the first of each connected component, and
    whether an absolute factor ties a variable's component to the frame. The `held` variables are
    the anchors of their components."""
    *starts, count = np.cumsum([0, *map(len, graph.ids.values())])
    start = dict(zip(graph.ids, starts, strict=True))
    edges, tied = [np.zeros((2, 0), np.int64)], np.zeros(count, np.bool_)
    for batch in graph.factors:
        first, *others = (start[kind] + rows for kind, rows in batch.ends())
        edges += [np.stack([first, other]) for other in others]
        tied[first] |= batch.ABSOLUTE
    component = components(count, *np.hstack(edges))
    anchors, absolute = first_of_each(component), np.isin(component, component[tied])
    if held is None:
        return anchors, absolute
    return held | (anchors & ~np.isin(component, component[held])), absolute & ~held
