"""Which of the measurements that a robot has made to another it gives up.

They hold their keyframes in both graphs, so they cannot all stay. The newest do, and of the others
the first in each part of the site: those tie the two base maps.
"""

import numpy as np

from protocol.graph.arrays import Floats, Ints, Mask
from protocol.team.marginalising.base_map import first_in_each_cell

_FEWEST = 4
"""For each piece of the robot's graph: enough to merge frames on again."""
_SMALLEST_CELL, _LARGEST_CELL = 0.25, 2.0**40
"""Metres."""


def still_needed(positions: Floats, pieces: Ints, accepted: Mask, usable: Mask, most: int) -> Mask:
    """Of measurements in the order made, by the position and the piece of their own keyframes."""
    if len(positions) <= most:
        return np.ones(len(positions), np.bool_)
    needed = np.arange(len(positions)) >= len(positions) - most // 2
    rows = np.append(np.flatnonzero(accepted & usable), np.flatnonzero(~accepted & usable))
    cell = _SMALLEST_CELL
    while len(rows):
        chosen = rows[first_in_each_cell(np.column_stack([positions[rows] / cell, pieces[rows]]))]
        if len(chosen) <= most // 2 or cell > _LARGEST_CELL:
            needed[chosen] = True
            break
        cell *= 2
    for piece in np.unique(pieces[rows]):
        needed[rows[pieces[rows] == piece][:_FEWEST]] = True
    return needed
