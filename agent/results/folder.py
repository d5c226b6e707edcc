"""The folder of results: team.g2o, a TUM file for each robot, map.png and report.json."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from agent.formats import gtsam_keys
from agent.formats.dataset import Dataset
from agent.formats.g2o import g2o_lines
from agent.formats.result_files import GRAPH_FILE, MAP_FILE, REPORT_FILE
from agent.formats.trajectory import tum_lines
from agent.text.writing import make_folder, replacing, write_lines
from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.errors import CoveyError
from protocol.graph.team_graph import TeamGraph
from protocol.team.status import MapObject

_DENSE_FILE = re.compile(r"(cloud|grid)[\w-]*\.(ply|pgm|yaml)|[\w-]+\.scans\.tum")


@dataclass(frozen=True)
class DenseFiles:
    """What has been written of scans."""

    paths: list[Path]
    walls: Floats | None
    """To draw under the trajectories."""


class _Listed(msgspec.Struct):
    dense_files: list[str] = []


def write_results(
    folder: Path,
    dataset: Dataset,
    poses: Floats,
    rejected: Mask,
    report: Mapping[str, object],
    objects: Sequence[MapObject] = (),
    trajectories: Sequence[str] | None = None,
    dense: DenseFiles | None = None,
) -> list[Path]:
    """Returns the files. `trajectories` names the robots that get one, if not all do.

    The report gains `rejected`, `id_ranges`, and unless it has them `notes` and `objects`.
    """
    from agent.results.plot import draw_map  # matplotlib is slow to import

    graph = dataset.graph
    if not np.isfinite(poses).all():
        raise CoveyError(f"the solve gave poses that are not finite, so {folder} was not written")
    make_folder(folder)
    write_lines(folder / GRAPH_FILE, g2o_lines(graph, poses, dataset.information))
    stamps = id_stamps(graph.ids) if dataset.keyframe_stamps is None else dataset.keyframe_stamps
    files = {robot: folder / f"{robot}.tum" for robot in trajectories or graph.robots}
    for robot, file in files.items():
        own = graph.owner == graph.robots.index(robot)
        write_lines(file, tum_lines(stamps[own], poses[own]))
    table = graph.measurements
    whole = {
        **report,
        "notes": report.get("notes", dataset.notes),
        "objects": report.get("objects", objects),
        "id_ranges": _id_ranges(graph),
        "rejected": np.column_stack([table.source, table.target])[rejected].tolist(),
    }
    names = [path.name for path in dense.paths if path.parent == folder] if dense else []
    _remove_earlier(folder, names)
    whole |= {"dense_files": names} if names else {}
    write_lines(folder / REPORT_FILE, _report_lines(whole))
    with replacing(folder / MAP_FILE) as draft:
        draw_map(draft, graph, poses, rejected, objects, dense.walls if dense else None)
    return [folder / GRAPH_FILE, *files.values(), folder / MAP_FILE, folder / REPORT_FILE]


def _remove_earlier(folder: Path, names: Sequence[str]) -> None:
    """The dense files of the last run into this folder, which would pass for this one's."""
    with suppress(OSError, msgspec.DecodeError, RecursionError):
        listed = msgspec.json.decode((folder / REPORT_FILE).read_bytes(), type=_Listed).dense_files
        for name in set(listed).difference(names):
            if _DENSE_FILE.fullmatch(name):
                (folder / name).unlink(missing_ok=True)


def id_stamps(ids: Ints) -> Floats:
    """Stamps for keyframes that have none: their ids, less a GTSAM key's letter."""
    indices = ids & gtsam_keys.MAX_INDEX if gtsam_keys.are_keys(ids) else ids
    fit_a_float = indices.max(initial=0) < 2**53
    return (indices if fit_a_float else np.arange(len(ids))).astype(np.float64)


def _id_ranges(graph: TeamGraph) -> dict[str, list[list[int]]]:
    """For each robot, the first and last id of each run of the team's sorted ids that it owns."""
    starts = np.flatnonzero(np.diff(graph.owner, prepend=-1))
    stops = np.append(starts[1:], len(graph.ids)) - 1
    ranges: dict[str, list[list[int]]] = {robot: [] for robot in graph.robots}
    for start, stop in zip(starts, stops, strict=True):
        ranges[graph.robots[graph.owner[start]]].append(graph.ids[[start, stop]].tolist())
    return ranges


def _report_lines(report: Mapping[str, object]) -> list[str]:
    """One key a line. Numbers that are not finite become null, as JSON has none."""
    encoder = msgspec.json.Encoder(enc_hook=lambda value: value.tolist())  # numpy's types
    members = [
        f'  "{key}": {msgspec.json.format(encoder.encode(value), indent=0).decode()}'
        for key, value in report.items()
    ]
    return ["{\n", ",\n".join(members), "\n}\n"]
