"""A folder of results, read back."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Struct

from agent.formats import g2o
from agent.formats.result_files import GRAPH_FILE, REPORT_FILE
from agent.formats.tagged import read_tagged
from agent.text.reading import read_text
from protocol.graph.arrays import Floats, Mask
from protocol.graph.errors import BadInput
from protocol.graph.keys import KeyframeId
from protocol.graph.team_graph import TeamGraph
from protocol.team.inputs import check_pose


class SavedObject(Struct):
    label: str
    pose: tuple[float, ...]

    def __post_init__(self) -> None:
        check_pose(self.pose)


class SavedReport(Struct):
    """The keys of report.json that are read back."""

    id_ranges: dict[str, list[tuple[KeyframeId, KeyframeId]]]
    rejected: list[tuple[KeyframeId, KeyframeId]]
    objects: list[SavedObject] = []
    frames: dict[str, list[str]] = {}
    frame: str | None = None
    """An export's one frame."""
    cost: float | None = None
    converged: bool | None = None
    rounds: int | None = None
    bytes_sent: int | None = None
    method: str | None = None
    bytes_by_purpose: dict[str, int] = {}
    summary_ages: dict[str, float | None] = {}
    slipped: list[tuple[KeyframeId, KeyframeId]] = []
    notes: list[str] = []


@dataclass(frozen=True)
class SavedResults:
    graph: TeamGraph
    poses: Floats
    rejected: Mask
    report: SavedReport


def read_results(folder: Path) -> SavedResults:
    try:
        report = msgspec.json.decode(read_text(folder / REPORT_FILE), type=SavedReport)
    except (msgspec.DecodeError, RecursionError) as error:
        raise BadInput(f"{folder / REPORT_FILE}: is not a report of Covey's: {error}") from None
    part = read_tagged(folder / GRAPH_FILE, g2o.TAGS)
    ids, rows = np.unique(part.vertices, return_index=True)
    owner = np.full(len(ids), -1)
    for robot, ranges in enumerate(report.id_ranges.values()):
        for first, last in ranges:
            owner[np.searchsorted(ids, first) : np.searchsorted(ids, last, "right")] = robot
    table = part.measurements
    whole = np.isin([table.source, table.target], ids).all() and len(ids) and owner.min() >= 0
    if part.vertex_poses is None or not whole:
        raise BadInput(f"{folder}: {GRAPH_FILE} and {REPORT_FILE} do not name the same keyframes")
    graph = TeamGraph(tuple(report.id_ranges), ids, owner, table, part.planar)
    poses = part.vertex_poses[rows]
    return SavedResults(graph, poses, _rejected(graph, poses, report.rejected), report)


def _rejected(graph: TeamGraph, poses: Floats, pairs: list[tuple[int, int]]) -> Mask:
    """Where several measurements join a listed pair, those that fit worst were the rejected."""
    table, left = graph.measurements, Counter(pairs)
    rows = np.flatnonzero(np.isin(table.source, [source for source, _ in pairs]))
    rejected = np.zeros(len(table), np.bool_)
    for row in rows[np.argsort(-graph.costs(poses)[rows])]:
        pair = int(table.source[row]), int(table.target[row])
        rejected[row] = left[pair] > 0
        left[pair] -= 1
    return rejected
