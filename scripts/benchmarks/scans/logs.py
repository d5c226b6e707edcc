"""Teams that have nothing but real 2D scans and wheel odometry."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from agent.formats.scan_log import ScanLog
from agent.results.saved import read_results
from agent.swarm.launcher import Launcher
from agent.swarm.report import Report
from agent.swarm.request import Request
from agent.swarm.run import Play, run_scans
from agent.swarm.scans.plan import plan_logs
from agent.swarm.simulator import simulate
from benchmarks.harness.selection import chosen
from benchmarks.harness.table import Cells, Figure, Row, varying
from protocol.graph import pose
from tests.perception.scans.logs import RIGHT, cut, read_tum, reference_at, relation_error, rmse

TARGETS = {"intel": 0.10, "fr079": 0.20, "aces": 0.30, "fr-clinic": None}
MOST_RELATION_ERROR, MOST_BYTES, MOST_GAP = 0.06, 0.1, 1.0
_REVISIT, _APART, _COVERED = 1.0, 45, 10
"""A keyframe is a revisit within so many metres of one so many keyframes away, or of another
robot's. It is found if a right closure ends within so many keyframes of it."""


def simulated(mission, on_progress):
    return simulate(mission)


def logs(data: Path, only: str | None, robots: int, out: Path) -> Iterator[Row]:
    """Each run's odometry is moved to a random frame. The error is of every scan in the reference,
    after one alignment of the team. The gap is from one robot's last scan to the next one's first,
    which follows it in the log. Raw scans are 4 bytes a range. Precision and recall of the closures
    are before and after the outlier test."""
    for name in chosen(TARGETS, only):
        yield _row(data, name, robots, out / name, simulated)


def daemons(data: Path, only: str | None, robots: int, out: Path) -> Iterator[Row]:
    """As `scans.logs`. The seconds are wall time, and every figure varies a little."""
    for name in chosen(TARGETS, only):
        row = _row(data, name, robots, out / f"{name}-daemons", Launcher(out, None).play)
        keys = "frames", "RMSE m", "gap m", "kB", "of raw", "seconds"
        figures = {key: row.cells[key] for key in keys if key in row.cells}
        yield Row(row.case, {k: varying(v.value, v.template) for k, v in figures.items()}, row.met)


def buildings(data: Path) -> Iterator[Row]:
    """Twelve robots, three from each log, all meet."""
    team = {f"{name}-{robot}": log for name in TARGETS for robot, log in cut(data, name).items()}
    with tempfile.TemporaryDirectory() as folder:
        report = run(team, Path(folder), simulated)
        graph = read_results(Path(folder)).graph
    homes = np.array([robot.rpartition("-")[0] for robot in graph.robots])[graph.owner]
    across = int((homes[graph.by_row.source] != homes[graph.by_row.target]).sum())
    mixed = sum(len({r.rpartition("-")[0] for r in each}) > 1 for each in report.frames.values())
    cells: Cells = {
        "frames": Figure(len(report.frames)),
        "of two buildings": Figure(mixed),
        "closures between buildings": Figure(across),
        "kB a pair": Figure(report.bytes_sent / 66e3, "{:.0f}"),
    }
    yield Row({"robots": len(team)}, cells, not mixed)


def run(team: dict[str, ScanLog], out: Path, play: Play) -> Report:
    request = Request(Path("scans"), out)
    with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
        return run_scans(request, plan_logs(request, team), play)


def _row(data: Path, name: str, robots: int, out: Path, play: Play) -> Row:
    team, started = cut(data, name, robots), time.monotonic()
    report = run(team, out, play)
    seconds = time.monotonic() - started
    runs = [list(read_tum(out / f"{robot}.scans.tum").values()) for robot in team]
    gaps = [pose.distance(pose.between(a[-1], b[0])) for a, b in pairwise(runs)]
    share = report.bytes_sent / sum(4 * len(scan.ranges) for log in team.values() for scan in log)
    cells: Cells = {
        "frames": Figure(len(report.frames)),
        "gap m": Figure(float(max(gaps, default=0)), "{:.2f}"),
        "closures": Figure(report.measurements - report.keyframes + robots),
        "rejected": Figure(len(report.rejected)),
        "kB": Figure(report.bytes_sent / 1e3, "{:.0f}"),
        "of raw": Figure(share, "{:.3f}"),
        "seconds": varying(seconds, "{:.0f}"),
    }
    met = len(report.frames) == 1 and share < MOST_BYTES and max(gaps, default=0) < MOST_GAP
    poses = read_tum(*(out / f"{robot}.scans.tum" for robot in team))
    if target := TARGETS[name]:
        reference = read_tum(data / "laser" / f"{name}.reference.tum")
        cells["RMSE m"] = Figure(error := rmse(poses, reference), "{:.3f}")
        cells |= _closures(out, poses, reference)
        met &= error <= target
    if (relations := data / "laser" / f"{name}.relations").exists():
        cells["relations m"] = Figure(error := relation_error(poses, relations), "{:.3f}")
        met &= error <= MOST_RELATION_ERROR
    return Row({"log": name}, cells, bool(met))


def _closures(out: Path, poses: dict, reference: dict) -> Cells:
    saved = read_results(out)
    graph, table = saved.graph, saved.graph.by_row
    stamps = np.concatenate([np.loadtxt(out / f"{robot}.tum")[:, 0] for robot in graph.robots])
    truth = reference_at(stamps.round(4).tolist(), poses, reference)
    expected = pose.between(truth[table.source], truth[table.target])
    errors = pose.between(table.source_T_target, expected)
    right = (pose.distance(errors) < RIGHT[0]) & (pose.angle(errors) < RIGHT[1])
    apart = graph.owner[table.source] != graph.owner[table.target]
    closures = apart | (table.target - table.source != 1)
    first, second = KDTree(truth[:, :2, 3]).query_pairs(_REVISIT, output_type="ndarray").T
    revisits = np.unique(
        second[(second - first > _APART) | (graph.owner[first] != graph.owner[second])]
    )
    precision, recall = {}, {}
    for when, used in ("before", closures), ("after", closures & ~saved.rejected):
        ends = np.concatenate([table.source[used & right], table.target[used & right]])
        found = np.abs(revisits[:, None] - ends).min(axis=1) <= _COVERED
        precision[when] = Figure(float(right[used].mean()), "{:.3f}")
        recall[when] = Figure(float(found.mean()), "{:.2f}")
    return {"precision": precision, "recall": recall}
