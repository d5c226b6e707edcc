"""Connected components, loops and spanning trees."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from protocol.graph.arrays import Ints, Mask


def components(count: int, source: Ints, target: Ints) -> Ints:
    """A label for each of so many nodes, the same for those that the edges join."""
    ends, others = np.append(source, target), np.append(target, source).astype(np.int32)
    starts = np.append(0, np.cumsum(np.bincount(ends, minlength=count))).astype(np.int32)
    parts = np.ones(len(ends)), others[np.argsort(ends, kind="stable")], starts
    # With each edge given both ways, SciPy need not transpose, which is most of a small call.
    adjacency = sparse.csr_array(parts, (count, count))
    adjacency.sum_duplicates()
    return np.asarray(connected_components(adjacency, connection="strong")[1], np.int64)


def first_of_each(labels: Ints) -> Mask:
    first = np.zeros(len(labels), np.bool_)
    first[np.unique(labels, return_index=True)[1]] = True
    return first


def count_loops(count: int, source: Ints, target: Ints) -> int:
    """The cyclomatic number."""
    return len(source) - count + int(components(count, source, target).max()) + 1


def spanning_forest(count: int, source: Ints, target: Ints) -> Ints:
    """The edges that Kruskal's algorithm takes, given in order of preference and each pair once."""
    ranks = sparse.coo_array((1.0 + np.arange(len(source)), (source, target)), (count, count))
    return np.asarray(minimum_spanning_tree(ranks).data.astype(np.int64) - 1)
