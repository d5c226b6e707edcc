"""Which components of a condensed graph may join: the pairwise check of `outliers.pairwise`."""

from dataclasses import dataclass

import numpy as np

from protocol.graph.arrays import Floats, Mask
from protocol.solver.condensed.graph import CondensedGraph
from protocol.solver.condensed.joint_test import as_block, closure_ends
from protocol.solver.outliers.clusters import cluster_weights
from protocol.solver.outliers.own_map import extent_of
from protocol.solver.outliers.pairwise import Support, consistent_sets


@dataclass(frozen=True)
class Forest:
    seeds: Mask
    """The measurements that align the components."""
    consistent: Mask
    """In a consistent set that is at least `UNTESTED`."""
    scale: float


def grow_forest(
    graph: CondensedGraph,
    weights: Floats,
    poses: Floats,
    scale: float,
    merged: Mask,
    merging: Support,
) -> Forest:
    """Kruskal's (1956) algorithm over the consistent sets between the components of `weights`.

    Robots merge on a set with the `merging` support. Among those that the `merged` measurements
    had joined, any set will do.
    """
    table, tree = graph.measurements, graph.components(weights > 0)
    seeds, consistent = np.zeros((2, len(table)), np.bool_)
    between = (tree[table.source] != tree[table.target]) & ~graph.own
    if not between.any():
        return Forest(seeds, consistent, 0.0)
    rows, candidates = np.flatnonzero(between), table[between]
    sides = np.column_stack([tree[candidates.source], tree[candidates.target]])
    extent = extent_of(table, poses[np.isin(tree, sides)])
    closures = closure_ends(graph, weights, poses, between, extent)
    clusters = cluster_weights(as_block(graph, poses), between & ~table.trusted)[between]
    closures = closures.swapped(sides[:, 0] > sides[:, 1])
    sets = consistent_sets(candidates, closures, np.sort(sides), clusters, scale)
    sets.sort(key=lambda each: (each.support, each.evidence), reverse=True)
    group, found_scale = graph.groups(merged | (weights > 0)), 0.0
    # The second pass takes weak sets between robots that the first has merged.
    for found in sets * 2:
        ends = [candidates.source[found.seeds[0]], candidates.target[found.seeds[0]]]
        (one, other), (first, second) = tree[ends], group[graph.owner[ends]]
        if one != other and (first == second or found.support >= merging):
            tree[tree == other], group[group == second] = one, first
            seeds[rows[found.seeds]], found_scale = True, max(found_scale, found.scale)
        consistent[rows[found.consistent]] = found.support > Support.INCONSISTENT
    return Forest(seeds, consistent, found_scale)
