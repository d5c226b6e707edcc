"""The base map: a few old keyframes that stay for good, and that the others hang on.

Distance is measured along the graph. So a lap that loop closures tie to an earlier one adds nothing
to the base, and one that nothing ties gets its own keyframes there, for a later closure to move.
"""

import math
from heapq import heappop, heappush

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from protocol.graph.arrays import Floats, Ints

_GROWTH = 2**0.5
"""Of the radius that one keyframe of the base covers. It has few values, so it seldom changes."""
_LEAST_LENGTH = 2.0**-6
"""Metres. A turn on the spot is a step too."""


def paths(count: int, source: Ints, target: Ints, lengths: Floats) -> sparse.csr_array:
    """The shortest edge between each pair, both ways."""
    ends, lengths = np.hstack([[source, target], [target, source]]), np.tile(lengths, 2)
    order = np.argsort(lengths, kind="stable")
    first = order[np.unique(ends[0, order] * count + ends[1, order], return_index=True)[1]]
    indices = tuple(ends[:, first].astype(np.int32))
    return sparse.csr_array((lengths[first] + _LEAST_LENGTH, indices), (count, count))


def choose_base(graph: sparse.csr_array, candidates: Ints, most: int) -> Ints:
    """In the order given, each candidate that none before it covers. Every component keeps one."""
    adjacency = graph.indptr.tolist(), graph.indices.tolist(), graph.data.tolist()
    radius, total = _LEAST_LENGTH, float(graph.data.sum())
    while True:
        base = _cover(*adjacency, candidates.tolist(), radius, most if radius < total else math.inf)
        if base is not None:
            return np.array(base, np.int64)
        radius *= _GROWTH


def nearest(graph: sparse.csr_array, base: Ints) -> tuple[Ints, Floats]:
    """For each row, that of the base which is nearest, and how far it is."""
    distances, _, roots = dijkstra(graph, indices=base, min_only=True, return_predecessors=True)
    return np.asarray(roots, np.int64), np.asarray(distances)


def _cover(
    starts: list[int],
    neighbours: list[int],
    lengths: list[float],
    candidates: list[int],
    radius: float,
    most: float,
) -> list[int] | None:
    base, reached = [], [math.inf] * (len(starts) - 1)
    for candidate in candidates:
        if reached[candidate] <= radius:
            continue
        base.append(candidate)
        if len(base) > most:
            return None
        reached[candidate], queue = 0.0, [(0.0, candidate)]
        while queue:
            distance, row = heappop(queue)
            for edge in range(starts[row], starts[row + 1]) if distance == reached[row] else ():
                further = distance + lengths[edge]
                if further <= radius and further < reached[neighbours[edge]]:
                    reached[neighbours[edge]] = further
                    heappush(queue, (further, neighbours[edge]))
    return base
