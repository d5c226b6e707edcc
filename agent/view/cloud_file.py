"""The cloud of a whole map, which may have far more points than a scan's reader takes."""

import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from agent.formats.cloud_data import MAX_HEADER_BYTES, require_bytes
from agent.formats.cloud_files import read_points
from agent.formats.occupancy import MAX_METRES
from agent.text.reading import unreadable
from protocol.graph.arrays import Floats
from protocol.graph.errors import BadInput

MAX_READ = 2_000_000  # Points, evenly spaced in the file: enough to tell walls from ground.

_GREY = 110
_ROW = np.dtype([("position", "<f4", 3), ("colour", "u1", 3)])
_AS_WRITTEN = re.compile(
    rb"ply\nformat binary_little_endian 1\.0\nelement vertex (\d{1,18})\n"
    rb"property float x\nproperty float y\nproperty float z\n"
    rb"property uchar red\nproperty uchar green\nproperty uchar blue\nend_header\n"
)

Coloured = tuple[Floats, NDArray[np.uint8]]


def read_cloud(path: Path) -> Coloured:
    """One that another program has saved again is read within a scan's limits, and is grey."""
    try:
        points, colours = _as_written(path) or _as_a_scan(path)
    except OSError as error:
        raise unreadable(path, error) from None
    except ValueError as error:
        raise BadInput(f"{path}: {error}") from None
    sound = (np.abs(points) < MAX_METRES).all(axis=1)
    return points[sound], colours[sound]


def _as_written(path: Path) -> Coloured | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        if not (header := _AS_WRITTEN.match(file.read(MAX_HEADER_BYTES))):
            return None
    if not (count := int(header[1])):
        return None
    require_bytes(path.stat().st_size - header.end(), count * _ROW.itemsize)
    rows = np.memmap(path, _ROW, "r", header.end(), count)[:: math.ceil(count / MAX_READ)]
    with np.errstate(invalid="ignore"):
        return np.array(rows["position"], np.float64), np.array(rows["colour"])


def _as_a_scan(path: Path) -> Coloured:
    points = np.frombuffer(read_points(path), "<f4").reshape(-1, 3).astype(np.float64)
    return points, np.full(points.shape, _GREY, np.uint8)
