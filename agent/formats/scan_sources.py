"""Where in a folder each robot's scans are. Nothing is read but the starts of files."""

import os
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from agent.formats.bag import is_bag
from agent.formats.carmen import is_carmen
from agent.formats.cloud_files import CLOUD_SUFFIXES
from agent.formats.result_files import is_results
from agent.text.reading import suffix, unreadable
from protocol.graph.errors import BadInput
from protocol.graph.keys import name_order

MAX_FILES = 1_000_000  # In one folder: a day of scans at 10 Hz.
MAX_DEPTH = 3  # Of folders below the one given, as in robot/velodyne_points/data.
MAX_PROBED = 200  # Files of a folder that are opened to see whether they are CARMEN logs.

GRAPH_SUFFIXES = (".g2o", ".graph", ".toro", ".jrl")
_LOG_SUFFIXES = (".clf", ".log", ".carmen")
_NOT_LOGS = (*CLOUD_SUFFIXES, *GRAPH_SUFFIXES, ".png", ".jpg", ".jpeg", ".pgm", ".label", ".npy")
_KITTI_FOLDERS = ("velodyne", "velodyne_points")


@dataclass(frozen=True)
class Source:
    path: Path
    """A CARMEN log, a bag, or the folder of `clouds`."""
    clouds: tuple[Path, ...] = ()


def find_sources(folder: Path, depth: int = MAX_DEPTH) -> tuple[list[Source], list[str]]:
    """Logs, bags and folders of clouds, in order of name, and notes on what is passed over."""
    files, folders = entries(folder)
    notes = [
        f"{each}: Covey's own results in it are left out" for each in folders if is_results(each)
    ]
    folders = [each for each in folders if not is_results(each)]
    # A KITTI sequence has other .bin files too, such as voxels.
    folders = [each for each in folders if each.name in _KITTI_FOLDERS] or folders
    sources = [Source(each) for each in (*files, *folders) if is_bag(each)]
    others = [file for file in files if suffix(file) not in _NOT_LOGS and not is_bag(file)]
    others.sort(key=lambda file: suffix(file) not in _LOG_SUFFIXES)
    sources += [Source(file) for file in others[:MAX_PROBED] if is_carmen(file)]
    for inner in folders if depth else ():
        if not is_bag(inner) and os.access(inner, os.R_OK | os.X_OK):
            found, passed = find_sources(inner, depth - 1)
            sources += found
            notes += passed
    clouds = tuple(file for file in files if suffix(file) in CLOUD_SUFFIXES)
    if len(clouds) > len(sources):
        instead = f"left out: the scans in {folder} are read instead"
        return [Source(folder, clouds)], [f"{each.path}: {instead}" for each in sources]
    notes += [f"{file}: left out: it is not in a robot's folder" for file in clouds]
    return sorted(sources, key=lambda each: name_order(str(each.path))), notes


def entries(folder: Path) -> tuple[list[Path], list[Path]]:
    """Its files and its folders, without the hidden ones, in natural order."""
    try:
        with os.scandir(folder) as listing:
            found = list(islice(listing, MAX_FILES + 1))
    except OSError as error:
        raise unreadable(folder, error) from None
    if len(found) > MAX_FILES:
        raise BadInput(f"{folder}: has more than the limit of {MAX_FILES:,} files")
    names = sorted((it.name for it in found if not it.name.startswith((".", "~$"))), key=name_order)
    inner = {name for name in names if os.path.isdir(folder / name)}
    files = [folder / name for name in names if name not in inner]
    return files, [folder / name for name in names if name in inner]
