"""An occupancy grid as ROS's map_server reads it: a PGM image and a YAML file."""

import re
from pathlib import Path

import msgspec
import numpy as np
import yaml
from msgspec import Struct
from numpy.typing import NDArray

from agent.formats.cloud_data import require_bytes
from agent.text.reading import decode, unreadable
from perception.grid import OccupancyGrid
from protocol.graph.errors import BadInput

OCCUPIED, UNKNOWN, FREE = 0, 205, 254  # The shades that ROS's map_saver writes.
MAX_DESCRIPTION_BYTES = 2**12  # It has seven short lines. Also the limit of a PGM's header.
MAX_SIDE = 8192  # Cells: twice the widest grid that is written.
MAX_METRES = 1e9  # Of the origin and of a cell: past any coordinates on Earth.

_GAP = rb"(?:\s|#[^\r\n]*+)++"
_PGM_HEADER = re.compile(rb"P5" + (_GAP + rb"(\d{1,9})") * 3 + rb"\s")


class _Description(Struct):
    image: str
    resolution: float
    origin: tuple[float, float, float]
    negate: bool = False
    occupied_thresh: float = 0.65
    free_thresh: float = 0.196

    def __post_init__(self) -> None:
        if not all(abs(value) < MAX_METRES for value in (self.resolution, *self.origin)):
            raise ValueError(f"its resolution and origin must be within {MAX_METRES:g} m")
        if self.resolution <= 0:
            raise ValueError("its resolution must be above 0")
        if self.origin[2]:
            raise ValueError("its origin has a yaw, which is not supported")
        if Path(self.image).name != self.image or not self.image.isprintable():
            raise ValueError("its image must be a file beside it")


def write_occupancy(image: Path, grid: OccupancyGrid) -> list[Path]:
    shades = np.select([grid.occupied, grid.free], [OCCUPIED, FREE], UNKNOWN).astype(np.uint8)
    height, width = shades.shape
    image.write_bytes(f"P5\n{width} {height}\n255\n".encode() + shades[::-1].tobytes())
    description = image.with_suffix(".yaml")
    description.write_text(
        f"image: {image.name}\n"
        f"resolution: {grid.cell:.2f}\n"
        f"origin: [{grid.corner[0]:.2f}, {grid.corner[1]:.2f}, 0.0]\n"
        "negate: 0\n"
        "occupied_thresh: 0.65\n"
        "free_thresh: 0.196\n"
    )
    return [image, description]


def read_occupancy(description: Path) -> OccupancyGrid:
    """From the YAML file, which names a binary PGM beside it."""
    about = _read_description(description)
    image = description.parent / about.image
    try:
        shades, white = _parse_pgm(_read(image, MAX_DESCRIPTION_BYTES + MAX_SIDE**2))
    except ValueError as error:
        raise BadInput(f"{image}: {error}") from None
    lightness = np.arange(256) / white
    occupancy = lightness if about.negate else 1 - lightness
    occupied = occupancy > about.occupied_thresh
    free = (occupancy < about.free_thresh) & ~occupied
    rows = shades[::-1]
    return OccupancyGrid(about.origin[:2], about.resolution, free[rows], occupied[rows])


def _read_description(path: Path) -> _Description:
    text = decode(_read(path, MAX_DESCRIPTION_BYTES))
    try:
        # This loader makes only text, lists and mappings, and expands no merge keys.
        return msgspec.convert(yaml.load(text, yaml.BaseLoader), _Description, strict=False)
    except (yaml.YAMLError, ValueError, OverflowError, RecursionError) as error:
        cause = " ".join(str(error).split())[:120]
        raise BadInput(f"{path}: does not describe a grid: {cause}") from None


def _parse_pgm(data: bytes) -> tuple[NDArray[np.uint8], int]:
    """The shades, and that of white."""
    header = _PGM_HEADER.match(data[:MAX_DESCRIPTION_BYTES])
    if header is None:
        raise ValueError("it is not a binary PGM")
    width, height, white = map(int, header.groups())
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE):
        raise ValueError(f"it is {width:,} by {height:,} cells; a side may have 1 to {MAX_SIDE:,}")
    if not 0 < white < 256:
        raise ValueError(f"its white is {white:,}, not 1 to 255")
    require_bytes(len(data) - header.end(), width * height)
    return np.frombuffer(data, np.uint8, width * height, header.end()).reshape(height, -1), white


def _read(path: Path, most_bytes: int) -> bytes:
    try:
        if path.stat().st_size > most_bytes:
            raise BadInput(f"{path}: is over the limit of {most_bytes:,} bytes")
        if not path.is_file():
            raise BadInput(f"{path}: is not a regular file")
        return path.read_bytes()
    except OSError as error:
        raise unreadable(path, error) from None
