"""What Covey rejects, and at what price."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from agent.formats.dataset import Dataset
from agent.formats.inputs import read_dataset
from agent.results.slipped import slipped_mask
from agent.results.team_figures import describe_steps
from benchmarks.harness.selection import chosen
from benchmarks.harness.table import Cells, Figure, Row, varying
from benchmarks.outliers.cases import (
    GROUP_SIZES,
    USUAL_SHARE,
    cosmo,
    gap,
    rmse,
    slipped_odometry,
    solved,
    tunnel_cells,
    verdicts,
)
from benchmarks.shared.runs import error_metres
from protocol.solver.local.centralised import gauss_newton
from tests.protocol.solver.outliers.falsify import with_false_closures
from tests.protocol.solver.outliers.figures import Played, play, tunnel_figures, without

FILES = ("intel", "manhattan", "sphere2500")
SEEDS = 3
HIGH_SHARES = (0.7, 0.8, 0.9)
# The targets. A log's error is held to that of the optimum without its labelled outliers.
MAX_RMSE_RATIO, MAX_LOG_SECONDS = 1.3, 60
LEAST_SATISFIED, MAX_ODOMETRY_COST, MAX_TUNNEL_SECONDS = 2250, 60_000, 180
MAX_REJECTED_PERCENT = 1
MAX_GAP = 0.05
MAX_SLIPPED_METRES = 0.25
SLIPS = 6
"""They are the steps of odometry that cost most at the reference's poses."""


def logs(data: Path, only: str | None, method: str) -> Iterator[Row]:
    """One solve of each COSMO-Bench log. Plain is with rejection off and nothing false."""
    return _logs(data, only, method, None)


def replay(data: Path, only: str | None, method: str, speed: float) -> Iterator[Row]:
    """The COSMO-Bench logs, replayed live. Plain is with rejection off and nothing false."""
    return _logs(data, only, method, speed)


def tunnels(data: Path, method: str) -> Iterator[Row]:
    """With no truth, it counts the closures that hold. Plain is without those rejected."""
    dataset = read_dataset(data / "tunnels", None)
    run = play(dataset, method=method)
    satisfied, cost = tunnel_figures(dataset.graph, run.team.poses)
    plain = play(without(dataset, run.team.rejected), robust=False, method=method)
    cells = tunnel_cells(satisfied, cost) | {"rejected": Figure(run.team.rejected.sum())}
    good = satisfied >= LEAST_SATISFIED and cost < MAX_ODOMETRY_COST
    met = good and run.cpu_seconds < MAX_TUNNEL_SECONDS
    yield Row({"log": "tunnels"}, cells | _effort(run) | _effort(plain, "plain "), met)


def slipped(data: Path, method: str) -> Iterator[Row]:
    """Scan matching slipped, and closures must outvote it. Plain is with rejection off."""
    dataset = slipped_odometry(data)
    run, plain = play(dataset, method=method), play(dataset, robust=False, method=method)
    metres, steps = error_metres(run.team), run.report.slipped
    table = dataset.graph.measurements
    worst = np.argsort(dataset.graph.costs(dataset.truth.poses) * table.trusted)[-SLIPS:]
    reported = slipped_mask(table, steps)
    cells = {
        "RMSE m (at most)": Figure(metres, f"{{:.3f}} ({MAX_SLIPPED_METRES})"),
        "plain RMSE m": Figure(error_metres(plain.team), "{:.3f}"),
        "frames": Figure(len(run.report.frames)),
        "rejected": Figure(run.team.rejected.sum()),
        "slips found": Figure(reported[worst].sum(), f"{{}} of {SLIPS}"),
        "steps reported": Figure(reported.sum()),
        "stretches, by row": Figure(
            describe_steps(dataset.graph.rows(np.array(steps, np.int64)).tolist()) or "none"
        ),
    }
    whole = run.report.converged and len(run.report.frames) == 1
    met = whole and metres <= MAX_SLIPPED_METRES and reported[worst].all()
    yield Row({"file": "slipped-odometry"}, cells | _effort(run), met)


def clean(data: Path, only: str | None, method: str) -> Iterator[Row]:
    """No closure is false. Plain is with rejection off."""
    for name in chosen(FILES, only):
        dataset, _ = solved(data, name)
        run, closures = (
            play(dataset, method=method),
            np.count_nonzero(~dataset.graph.measurements.trusted),
        )
        rejected, plain = run.team.rejected.sum(), play(dataset, robust=False, method=method)
        cells = {"rejected": Figure(rejected, f"{{}} of {closures}")}
        met = 100 * rejected < MAX_REJECTED_PERCENT * closures
        yield Row({"file": name}, cells | _effort(run) | _effort(plain, "plain "), met)


def false(data: Path, only: str | None, method: str) -> Iterator[Row]:
    """Half of the closures are false. The gap is in the cost of the true measurements."""
    for name, size, seed in product(chosen(FILES, only), GROUP_SIZES, range(SEEDS)):
        yield _spoiled(data, method, name, USUAL_SHARE, size, seed)


def breakdown(data: Path, only: str | None, method: str) -> Iterator[Row]:
    """More and more false closures, until the gap passes 5%. It has no target."""
    for name, size in product(chosen(FILES, only), GROUP_SIZES):
        for share in HIGH_SHARES:
            row = _spoiled(data, method, name, share, size, seed=0)
            yield replace(row, met=True)
            if not row.met:
                break


def _logs(data: Path, only: str | None, method: str, speed: float | None) -> Iterator[Row]:
    for name, dataset in cosmo(data, only):
        false = dataset.truth.outliers
        run = play(replace(dataset, truth=None), replay=speed, method=method)
        cleaned = without(dataset, false)
        metres = rmse(dataset, run.team.poses)
        limit = MAX_RMSE_RATIO * rmse(dataset, gauss_newton(cleaned.graph))
        cells = {
            "RMSE m": Figure(metres, "{:.2f}"),
            "at most": Figure(limit, "{:.2f}"),
            **verdicts(run.team.rejected, false),
            **_effort(run),
            **_effort(play(cleaned, robust=False, method=method, replay=speed), "plain "),
        }
        met = run.report.converged and metres <= limit and run.cpu_seconds < MAX_LOG_SECONDS
        yield Row({"log": name}, cells, met)


def _spoiled(data: Path, method: str, name: str, share: float, size: int, seed: int) -> Row:
    dataset, best = solved(data, name)
    graph, added = with_false_closures(dataset.graph, best, share, size, seed)
    run = play(Dataset(graph, graph.owner[graph.by_row.source]), method=method)
    excess = gap(data, name, run.team.poses)
    case = {"file": name, "false": f"{share:.0%} in groups of {size}", "seed": seed}
    cells = {"gap %": Figure(100 * excess, "{:+.2f}"), **verdicts(run.team.rejected, added)}
    return Row(case, cells | _effort(run), excess < MAX_GAP)


def _effort(run: Played, prefix: str = "") -> Cells:
    return {
        f"{prefix}rounds": Figure(run.report.rounds),
        f"{prefix}MB": Figure(run.report.bytes_sent / 1e6, "{:.2f}"),
        f"{prefix}CPU s": varying(run.cpu_seconds, "{:.1f}"),
    }
