"""The base map: a few old keyframes that stay, and that the others hang on.

It has the first keyframe in each part of the site. A later lap that loop closures tie to those adds
nothing. One that nothing ties gets keyframes of its own there, for a later closure to move.
"""

import math
from heapq import heappop, heappush

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from protocol.graph.arrays import Floats, Ints
from protocol.solver.local.components import first_of_each

FIRST_SPACING = 2.0
"""In usual steps. It grows by half whenever the base is full, and never shrinks: a keyframe that
leaves the base passes its error on to all that hang on it."""
_GROWTH = 1.5
_REACH = 16.0
"""Spacings along the graph, within which a keyframe counts as tied to the base."""


def choose_base(
    paths: sparse.csr_array, positions: Floats, held: Ints, new: Ints, spacing: float, most: int
) -> tuple[Ints, float]:
    """The rows that are `held` and some of the `new`, or else fewer with a wider spacing. Positions
    are in usual steps. Every component keeps one, whatever the limit."""
    adjacency, total = (
        (paths.indptr.tolist(), paths.indices.tolist(), paths.data.tolist()),
        paths.sum(),
    )
    while True:
        far = new
        if len(held) and len(new):
            far = new[KDTree(positions[held]).query(positions[new])[0] > spacing]
        base = np.append(held, far[first_in_each_cell(positions[far] / spacing)]).tolist()
        base = _cover(*adjacency, base, new.tolist(), _REACH * spacing)
        if len(base) <= most or spacing > total:
            return np.array(sorted(base), np.int64), spacing
        held, new, spacing = held[:0], np.append(held, new), spacing * _GROWTH


def first_in_each_cell(points: Floats) -> Ints:
    """Of a grid of unit cells."""
    cells = np.unique(np.floor(points), axis=0, return_inverse=True)[1].ravel()
    return np.flatnonzero(first_of_each(cells))


def nearest(paths: sparse.csr_array, base: Ints) -> tuple[Ints, Floats]:
    """For each row, that of the base which is nearest along the graph, and how far it is."""
    distances, _, roots = dijkstra(paths, indices=base, min_only=True, return_predecessors=True)
    return np.asarray(roots, np.int64), np.asarray(distances)


def parents(
    paths: sparse.csr_array, positions: Floats, base: Ints, rows: Ints, spacing: float
) -> tuple[Ints, Floats]:
    """For each row, the keyframe of the base to hang it on, and how far that is along the graph.

    The nearest in space has the shortest lever, and will do if the base itself ties it in.
    """
    found, steps = nearest(paths, base)
    found, steps = found[rows], steps[rows]
    if not len(rows):
        return found, steps
    near = base[KDTree(positions[base]).query(positions[rows])[1]]
    for parent in np.unique(found[found != near]):
        which = np.flatnonzero(found == parent)
        further = dijkstra(paths, indices=parent, limit=_REACH * spacing)[near[which]]
        tied = np.isfinite(further)
        moved = which[tied]
        near[which[~tied]], steps[moved] = parent, np.maximum(steps[moved], further[tied])
    return near, steps


def _cover(
    starts: list[int],
    neighbours: list[int],
    lengths: list[float],
    base: list[int],
    candidates: list[int],
    radius: float,
) -> list[int]:
    """With, in order, each candidate that is not within the radius of the base as it is by then."""
    reached = [math.inf] * (len(starts) - 1)

    def spread(sources: list[int]) -> None:
        queue = [(0.0, row) for row in sorted(sources)]
        while queue:
            distance, row = heappop(queue)
            if distance <= radius and distance < reached[row]:
                reached[row] = distance
                for edge in range(starts[row], starts[row + 1]):
                    heappush(queue, (distance + lengths[edge], neighbours[edge]))

    spread(base)
    for candidate in candidates:
        if reached[candidate] > radius:
            base.append(candidate)
            spread([candidate])
    return base
