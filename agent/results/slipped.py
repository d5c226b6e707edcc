"""Finds the slipped steps of odometry among a graph's measurements."""

from collections.abc import Iterable

import numpy as np

from protocol.graph.arrays import Mask
from protocol.graph.factors.relative_pose import RelativePoses


def slipped_mask(table: RelativePoses, steps: Iterable[tuple[int, int]]) -> Mask:
    """A loop closure between the same two keyframes is not the step, which is trusted."""
    pairs = set(map(frozenset, steps))
    ends = zip(table.source.tolist(), table.target.tolist(), strict=True)
    return table.trusted & np.array([frozenset(pair) in pairs for pair in ends], np.bool_)
