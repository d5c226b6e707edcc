"""Gauss-Newton over factors of any kinds, with a backtracking line search."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.factor_graph import FactorGraph
from protocol.solver.local.linear import block_matrix, factorise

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
    free = np.flatnonzero(np.repeat(~anchors | absolute, widths))
    damping = np.repeat(np.where(anchors, _ANCHOR_DAMPING, 0.0), widths)[free]
    cost, step = graph.cost(), np.zeros(widths.sum())
    if not graph.factors or not len(free) or not np.isfinite(cost):
        return graph, bool(np.isfinite(cost))
    for _ in range(steps):
        jacobian, residuals = linearise(graph)
        transposed = jacobian.T.tocsr()[free]
        gradient = transposed @ residuals
        step[free] = -factorise(transposed, damping).solve(gradient)
        expected = float(-gradient @ step[free])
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


def linearise(graph: FactorGraph) -> tuple[sparse.csr_array, Floats]:
    """The whitened Jacobian and residuals. Columns go by kind of variable, then by row."""
    bands, whitened = [], []
    for batch in graph.factors:
        residuals, jacobians = batch.linearise(*graph.values_at(batch))
        band = {
            kind: sparse.csr_array((residuals.size, len(ids) * len(kind.axes(graph.planar))))
            for kind, ids in graph.ids.items()
        }
        for (kind, rows), jacobian in zip(batch.ends(), jacobians, strict=True):
            blocks = batch.whiten(jacobian[..., kind.axes(graph.planar)])
            band[kind] += block_matrix(blocks[:, None], rows, len(graph.ids[kind]))
        bands.append(list(band.values()))
        whitened.append(batch.whiten(residuals[..., None]).ravel())
    return sparse.block_array(bands, format="csr"), np.concatenate(whitened)


def retract(graph: FactorGraph, step: Floats) -> FactorGraph:
    """Moved by a step over the columns of `linearise`."""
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


def first_of_each(labels: Ints) -> Mask:
    first = np.zeros(len(labels), np.bool_)
    first[np.unique(labels, return_index=True)[1]] = True
    return first


def components(count: int, source: Ints, target: Ints) -> Ints:
    """A label for each of so many nodes, the same for those that the edges join."""
    adjacency = sparse.coo_array((np.ones(len(source)), (source, target)), (count, count))
    return np.asarray(connected_components(adjacency, directed=False)[1], np.int64)
