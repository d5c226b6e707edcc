"""An occupancy grid, as the page draws it."""

import math
import zlib

import msgspec
import numpy as np
from msgspec import Struct

from perception.grid import OccupancyGrid

MAX_SIDE = 2048  # Cells: the largest texture that WebGL 2 promises.
_STRAY = 1  # Percent of the walls on each side, which the camera need not keep in view.


class DrawnGrid(Struct):
    corner: tuple[float, float, float]
    cell: float
    columns: int
    rows: int
    cells: bytes
    """Deflated, from the lowest y: 0 is unknown, 1 free and 2 occupied."""
    bounds: list[float]
    """Two corners of the box that holds nearly all walls; empty if there are none."""


def side_for(frames: int) -> int:
    """So that the grids of all frames have at most `MAX_SIDE` squared cells."""
    return max(1, int(MAX_SIDE / math.sqrt(frames)))


def draw_grid(grid: OccupancyGrid, height: float, side: int) -> bytes:
    """As JSON. Past `side`, cells are joined, and a wall in any of them stays."""
    cells = np.where(grid.occupied, np.uint8(2), grid.free)
    joined = math.ceil(max(cells.shape) / side)
    for axis in 0, 1:
        cells = np.maximum.reduceat(cells, np.arange(0, cells.shape[axis], joined), axis)
    cell, walls = joined * grid.cell, np.argwhere(cells == 2)[:, ::-1]
    ends = np.percentile(walls, [_STRAY, 100 - _STRAY], axis=0) if len(walls) else walls
    bounds = [float(value) for end in ends for value in (*(grid.corner + cell * end), height)]
    rows, columns = cells.shape
    packed = zlib.compress(cells.tobytes())
    return msgspec.json.encode(
        DrawnGrid((*grid.corner, height), cell, columns, rows, packed, bounds)
    )
