"""The COSMO-Bench logs, live and with their outliers, beside a centralised solver."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from agent.formats.dataset import Dataset
from agent.results import team_figures
from agent.swarm.plan import plan_mission
from agent.swarm.request import Request
from agent.swarm.team_map import TeamMap, gather, solve_centrally
from agent.swarm.world import World
from benchmarks.condensed.timeline import Sample, draw
from benchmarks.harness.table import Figure, Row, varying
from benchmarks.outliers.cases import cosmo, verdicts
from benchmarks.shared.metered import Metered
from benchmarks.shared.runs import describe, error_metres, graph_bytes
from tests.protocol.solver.outliers.figures import without

SAMPLES = 40
LOCK_STEP_METRES = {
    "kth_r3_00_d06_d09_d10_proradio": 1.08,
    "kth_r3_00_d06_d09_d10_wifi": 1.82,
    "ntu_r3_02_d02_n04_n13_wifi": 2.47,
    "tuhh_r3_00_day_wifi": 1.84,
}
"""The RMSE of `accelerated`, at 30 times real time."""
AS_ACCURATE = 1.03
"""Its own runs, live and in one batch, differ by up to this ratio."""
MAX_BYTES = 2e6


def replay(data: Path, only: str | None, speed: float, out: Path) -> Iterator[Row]:
    """The RMSE may be 3% above lock-step's. The centralised solver has every measurement as soon
    as it is made, less the labelled outliers. CPU is the busiest robot's. Plots go to --out."""
    for name, dataset in cosmo(data, only):
        yield _replay(name, dataset, speed, out / f"{name}.png")


def _replay(name: str, dataset: Dataset, speed: float, plot: Path) -> Row:
    request = Request(Path(), Path(), robust=True, replay=speed)
    simulator = Metered(plan_mission(request, World(replace(dataset, truth=None))))
    stamps = np.concatenate([dataset.keyframe_stamps, dataset.measurement_stamps])
    ours: list[Sample] = []
    central: list[Sample] = []

    def sample(seconds: float) -> TeamMap:
        estimates = {robot: host.robot.estimate()() for robot, host in simulator.hosts.items()}
        team = gather(dataset, estimates)
        if len(team.poses):
            reference = _centrally(team.dataset, stamps.min() + seconds)
            for samples, each in (ours, team), (central, reference):
                samples.append(Sample(seconds, error_metres(each), len(each.groups())))
        return team

    for seconds in np.linspace(0, np.ptp(stamps), SAMPLES + 1)[1:-1]:
        simulator.script(seconds / speed, partial(sample, seconds))
    ending = simulator.run()
    team, run = sample(max(simulator.now * speed, np.ptp(stamps))), describe(dataset, ending)
    draw(plot, name, {"Covey": ours, "centralised, no outliers": central}, np.ptp(stamps))

    before, end = LOCK_STEP_METRES.get(name), ours[-1]
    purposes = team_figures.totals(ending.statuses.values()).bytes_by_purpose
    cells = {
        "RMSE m": Figure(end.metres, "{:.2f}"),
        "lock-step": Figure(before),
        "centralised": Figure(central[-1].metres, "{:.2f}"),
        "frames": Figure(end.frames),
        **verdicts(team.rejected, dataset.truth.outliers),
        "rounds": Figure(run.rounds),
        "MB": Figure(run.bytes_sent / 1e6, f"{{:.2f}} ({MAX_BYTES / 1e6:g})"),
        "of the graph": Figure(run.bytes_sent / graph_bytes(dataset.graph), "{:.2f}"),
        "CPU s": varying(max(simulator.cpu_seconds.values()), "{:.1f}"),
        "spent on": Figure(team_figures.describe_purposes(purposes)),
    }
    accurate = end.frames == 1 and end.metres <= AS_ACCURATE * (before or central[-1].metres)
    met = ending.settled and run.converged and accurate and run.bytes_sent < MAX_BYTES
    return Row({"log": name}, cells, met)


def _centrally(so_far: Dataset, stamp: float) -> TeamMap:
    known = without(so_far, so_far.truth.outliers | (so_far.measurement_stamps > stamp))
    truth = replace(so_far.truth, outliers=None)
    return solve_centrally(replace(known, truth=truth), "gauss-newton")
