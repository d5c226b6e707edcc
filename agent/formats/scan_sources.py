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
MAX_PROBED = 200  # Files of a folder that are opened in case they are logs by another name.

GRAPH_SUFFIXES = (".g2o", ".graph", ".toro", ".jrl")
_LOG_SUFFIXES = (".clf", ".log", ".carmen")
_NOT_LOGS = (*CLOUD_SUFFIXES, *GRAPH_SUFFIXES, ".png", ".jpg", ".jpeg", ".pgm", ".label", ".npy")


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
    if folder / "velodyne" in folders and folder / "times.txt" in files:
        folders = [folder / "velodyne"]  # A KITTI sequence has other .bin files too, as voxels.
    logs = [file for file in files if suffix(file) in _LOG_SUFFIXES]
    others = [file for file in files if suffix(file) not in _NOT_LOGS + _LOG_SUFFIXES]
    sources = [Source(file) for file in others if file.is_file() and is_bag(file)]
    sources += [Source(inner) for inner in folders if is_bag(inner)]
    sources += [Source(file) for file in logs + others[:MAX_PROBED] if _is_log(file)]
    for inner in folders if depth else ():
        if not is_bag(inner):
            found, passed = find_sources(inner, depth - 1)
            sources += found
            notes += passed
    clouds = tuple(file for file in files if suffix(file) in CLOUD_SUFFIXES)
    if len(clouds) > len(sources):
        instead = f"left out: the scans in {folder} are read instead"
        return [Source(folder, clouds)], [f"{each.path}: {instead}" for each in sources]
    notes += [f"{file}: left out: it is not in a robot's folder" for file in clouds]
    return sorted(sources, key=lambda each: name_order(str(each.path))), notes


def _is_log(file: Path) -> bool:
    return not is_bag(file) and is_carmen(file)


def entries(folder: Path) -> tuple[list[Path], list[Path]]:
    """Its files and the folders that can be read, without hidden ones, in natural order."""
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
    # Such as a disk's lost+found.
    closed = {name for name in inner if not os.access(folder / name, os.R_OK | os.X_OK)}
    return files, [folder / name for name in names if name in inner and name not in closed]
