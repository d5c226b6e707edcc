"""From the path that a user gives to recorded scans: in which format, and for which robots."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent.formats import owners
from agent.formats.bag import is_bag
from agent.formats.bag_scans import has_scans, read_bag_scans
from agent.formats.carmen import is_carmen, read_carmen
from agent.formats.cloud_files import (
    CLOUD_SUFFIXES,
    ODOMETRY_FILE,
    is_cloud,
    read_clouds,
    side_file,
)
from agent.formats.inputs import read_part, robot_files
from agent.formats.result_files import is_result_file, is_results
from agent.formats.scan_log import ScanLog
from agent.formats.scan_sources import GRAPH_SUFFIXES, Source, entries, find_sources
from agent.text.reading import suffix
from protocol.graph.errors import BadInput


def holds_scans(path: Path) -> bool:
    """A folder that can be read as graphs or trajectories does not, whatever else lies in it."""
    try:
        if not path.is_dir() and not path.is_file():
            return False
        if is_bag(path):
            return has_scans(path)
        if path.is_file():
            return suffix(path) not in GRAPH_SUFFIXES and (is_cloud(path) or is_carmen(path))
        sources = [] if is_results(path) or _has_graphs(path) else find_sources(path)[0]
        if not sources or (not any(map(_has_odometry_file, sources)) and _has_poses(path)):
            return False
    except OSError:
        return False  # Whoever reads it will name the cause.
    return any(not is_bag(each.path) or has_scans(each.path) for each in sources)


def read_scan_log(path: Path, topic: str | None = None, scan_topic: str | None = None) -> ScanLog:
    """One robot's. `topic` is a bag's odometry."""
    sources, notes = _robot_sources(path)
    if len(sources) > 1:
        raise BadInput(
            f"{path}: holds the scans of {len(sources)} robots; give one robot's, "
            f"such as {next(iter(sources.values())).path}"
        )
    (source,) = sources.values()
    return _noted(_read(source, None, topic, scan_topic), notes)


def read_scan_team(
    path: Path,
    robots: int | None,
    topic: str | None = None,
    scan_topic: str | None = None,
) -> dict[str, ScanLog]:
    """One log cut into runs, or a folder with a log, a bag or a subfolder for each robot."""
    sources, notes = _robot_sources(path)
    several = len(sources) > 1
    if several and robots not in (None, len(sources)):
        raise BadInput(
            f"{path}: holds {len(sources)} robots of its own, so it cannot be cut into {robots}"
        )
    team = path if several else None
    logs = [_read(source, team, topic, scan_topic) for source in sources.values()]
    logs[0] = _noted(logs[0], notes)
    if not several:
        return _cut(path, logs[0], 1 if robots is None else robots)
    indices = np.arange(len(logs))
    named = owners.named(list(sources), indices, indices, indices)
    return {name: logs[named.owner.tolist().index(at)] for at, name in enumerate(named.robots)}


def _cut(path: Path, log: ScanLog, count: int) -> dict[str, ScanLog]:
    if not 1 <= count <= log.count:
        raise BadInput(f"{path}: its {log.count} scans cannot be cut into {count} robots")
    cut = owners.cut(np.arange(log.count), count)
    starts = np.searchsorted(cut.owner, np.arange(count + 1)).tolist()
    runs = {name: log.part(*starts[at : at + 2]) for at, name in enumerate(cut.robots)}
    return runs | {cut.robots[0]: _noted(runs[cut.robots[0]], log.notes)}


def _noted(log: ScanLog, notes: Sequence[str]) -> ScanLog:
    return replace(log, notes=(*notes, *log.notes))


def _read(source: Source, team: Path | None, topic: str | None, scan_topic: str | None) -> ScanLog:
    if source.clouds:
        return read_clouds(source.clouds, _side_folders(source, team))
    if is_bag(source.path):
        return read_bag_scans(source.path, topic, scan_topic)
    if suffix(source.path) in CLOUD_SUFFIXES:
        return read_clouds([source.path])
    return read_carmen(source.path)


def _side_folders(source: Source, team: Path | None = None) -> list[Path]:
    """Where its stamps and odometry may be. A team's folder holds no one robot's."""
    folder = source.path
    parent = folder.resolve().parent if folder.name in ("", "..") else folder.parent
    return [folder] if parent == team else [folder, parent]


def _robot_sources(path: Path) -> tuple[dict[str, Source], list[str]]:
    """Each robot's label and source, and notes on what is passed over."""
    if not path.is_dir() or is_bag(path):
        return {path.name: Source(path)}, []
    sources, notes = find_sources(path)
    robots: dict[str, Source] = {}
    for source in sources:
        if is_bag(source.path) and not has_scans(source.path):
            notes.append(f"{source.path}: left out: it has no LaserScan or PointCloud2 topic")
        elif (first := robots.setdefault(label := _label(path, source), source)) is not source:
            raise BadInput(
                f"{first.path} and {source.path} are both for robot {label!r}; "
                "keep one log, bag or folder of scans for each robot"
            )
    if not robots:
        raise BadInput(f"{path}: has no CARMEN log, bag with scans, or .bin, PCD or PLY file")
    return robots, notes


def _label(folder: Path, source: Source) -> str:
    entry = folder.joinpath(*source.path.relative_to(folder).parts[:1])
    if entry.is_dir():
        return entry.name
    return entry.name[: len(entry.name.lower().removesuffix(".gz").removesuffix(suffix(entry)))]


def _has_odometry_file(source: Source) -> bool:
    """Such a file is no trajectory to solve. One cloud alone is more likely a map than a scan."""
    return len(source.clouds) > 1 and side_file(_side_folders(source), ODOMETRY_FILE) is not None


def _has_graphs(folder: Path) -> bool:
    files, folders = entries(folder)
    files += [file for inner in folders if not is_results(inner) for file in inner.glob("[!.]*")]
    return any(suffix(file) in GRAPH_SUFFIXES for file in files)


def _has_poses(folder: Path) -> bool:
    """Tables and .txt files may hold anything, such as a calibration, so they are tried."""
    try:
        files = [file for _, file in robot_files(folder)[0] if not is_result_file(file)]
        # A pipe can be read only once.
        if any(suffix(file) in (".tum", ".kitti") or not file.is_file() for file in files):
            return True
        return sum(len(read_part(file).measurements) for file in files) > 0
    except BadInput:
        return False
