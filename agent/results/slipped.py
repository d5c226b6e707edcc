"""Finds the slipped steps of odometry among a graph's measurements."""

from collections.abc import Iterable

import numpy as np

from protocol.graph.arrays import Mask
from protocol.graph.factors.relative_pose import RelativePoses


def slipped_mask(table: RelativePoses, stretches: Iterable[tuple[int, int]]) -> Mask:
    """A loop closure within a stretch is not one of its steps, which are trusted."""
    low, high = np.sort([table.source, table.target], axis=0)
    within = np.zeros(len(table), np.bool_)
    for first, last in stretches:
        within |= (first <= low) & (high <= last)
    return table.trusted & within
