"""The clouds and grids in a folder of results, as the page draws them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
from msgspec import Struct

from agent.formats.occupancy import read_occupancy
from agent.view.cloud import MAX_POINTS, ground_height, sample
from agent.view.cloud_file import read_cloud
from agent.view.grid import draw_grid, side_for
from protocol.graph.errors import BadInput


class DrawnCloud(Struct):
    """Each part has x, y, z as float32 and red, green, blue as bytes, of shuffled points."""

    upright: tuple[bytes, bytes]
    level: tuple[bytes, bytes]


@dataclass
class DenseMaps:
    """As JSON, by frame."""

    clouds: dict[str, bytes] = field(default_factory=dict)
    grids: dict[str, bytes] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_dense_maps(folder: Path, frames: Mapping[str, str]) -> DenseMaps:
    """`frames` has each robot's. A file that cannot be read is left out, with a note."""
    maps, files = DenseMaps(), {path.name for path in folder.glob("*")}
    endings = _endings(files, frames)
    for frame, ending in endings.items():
        cloud, grid = _names(ending)
        height = 0.0
        try:
            if cloud in files:
                maps.clouds[frame], height = _draw_cloud(folder / cloud, MAX_POINTS // len(endings))
        except BadInput as error:
            maps.notes.append(_note("cloud", error, folder))
        try:
            if grid in files:
                side = side_for(len(endings))
                maps.grids[frame] = draw_grid(read_occupancy(folder / grid), height, side)
        except BadInput as error:
            maps.notes.append(_note("grid", error, folder))
    return maps


def _names(ending: str) -> tuple[str, str]:
    return f"cloud{ending}.ply", f"grid{ending}.yaml"


def _endings(files: set[str], frames: Mapping[str, str]) -> dict[str, str]:
    """What each frame adds to its files' names. One adds nothing, and no file says which."""
    every = list(dict.fromkeys(frames.values()))
    endings = {frame: f"-{frame}" for frame in every if files.intersection(_names(f"-{frame}"))}
    if files.intersection(_names("")):
        scanned = {frame for robot, frame in frames.items() if f"{robot}.scans.tum" in files}
        endings[min(every, key=lambda frame: (frame in endings, frame not in scanned))] = ""
    return endings


def _draw_cloud(path: Path, most_points: int) -> tuple[bytes, float]:
    points, colours = read_cloud(path)
    upright, level = (
        (points[rows].astype("<f4").tobytes(), colours[rows].tobytes())
        for rows in sample(points, most_points)
    )
    return msgspec.json.encode(DrawnCloud(upright, level)), ground_height(points)


def _note(kind: str, error: BadInput, folder: Path) -> str:
    return f"a {kind} is not drawn: {str(error).removeprefix(f'{folder}/')}"
