"""How each robot's bytes and CPU time grow with the team, and with the mission."""

import math
from collections.abc import Iterator
from statistics import median

from agent.formats.dataset import Dataset
from agent.swarm.grid import cube_grid
from agent.swarm.mission import Ending, Mission, Radio
from agent.swarm.scenario import MAX_ROBOTS
from agent.swarm.team_map import gather
from agent.swarm.world import MAX_KEYFRAMES
from benchmarks.condensed.walkers import PAIRS, ROBOTS, in_meetings, walkers
from benchmarks.harness.selection import sizes_within
from benchmarks.harness.table import Cells, Figure, Row, varying
from benchmarks.shared.metered import Metered
from benchmarks.shared.processes import apart
from benchmarks.shared.public import ALLOWED_GAP
from benchmarks.shared.runs import batch, describe, graph_bytes
from protocol.solver.local.centralised import gauss_newton

KEYFRAMES_A_CLOSURE = 30
"""Of one robot, for each closure with each robot, itself included."""
LEGS, LAPS = 9, 5
"""Input comes before each of the first nine meetings, and each pair then meets twice more."""
LEAST_KEYFRAMES = 900
"""Shorter walks may not cross often enough."""


def team(sizes: str) -> Iterator[Row]:
    """The paper's grid of cubes: 8 keyframes a robot, linked to those that it shares measurements
    with. Figures are the median robot's (and the busiest's). Memory is the whole simulator's."""
    for robots in sizes_within(sizes, 2, MAX_ROBOTS):
        dataset = cube_grid(robots)
        cells, gap = _measure(dataset, batch(dataset, "condensed"))
        yield Row({"robots": robots}, cells, gap <= ALLOWED_GAP)


def length(sizes: str) -> Iterator[Row]:
    """Three robots in 3D on a daemon's defaults, in 15 meetings of two on a fast link. Input comes
    before each of the first nine, with a closure for every 15 keyframes. Figures are the median
    robot's (and the busiest's). Memory is the whole simulator's. They must end in one frame."""
    for keyframes in sizes_within(sizes, LEAST_KEYFRAMES, MAX_KEYFRAMES):
        each = keyframes // len(ROBOTS)
        pairs = [*PAIRS, *zip(ROBOTS, ROBOTS, strict=True)]
        closures = dict.fromkeys(pairs, each // KEYFRAMES_A_CLOSURE)
        dataset = walkers(each, closures, planar=False, seed=0)
        cells, gap = _measure(dataset, in_meetings(dataset, LAPS * PAIRS, Radio(), LEGS))
        yield Row({"keyframes": f"{keyframes:,}"}, cells, gap < math.inf)


def _measure(dataset: Dataset, mission: Mission) -> tuple[Cells, float]:
    """With the gap in per cent, which is infinite unless the team settled in one frame."""
    (ending, seconds), megabytes = apart(_simulate, mission)
    graph, run, team = dataset.graph, describe(dataset, ending), gather(dataset, ending.estimates)
    gap = 100 * (graph.costs(run.poses).sum() / graph.costs(gauss_newton(graph)).sum() - 1)
    sent = [each.totals.bytes_sent / 1e3 for each in ending.statuses.values()]
    cells: Cells = {
        "frames": Figure(len(team.groups())),
        "rejected": Figure(team.rejected.sum()),
        "gap %": Figure(gap, "{:+.4f}"),
        "rounds": Figure(run.rounds),
        "kB sent": {
            "median": Figure(median(sent), "{:.0f}"),
            "most": Figure(max(sent), "({:.0f})"),
        },
        "all, of the graph": Figure(run.bytes_sent / graph_bytes(graph), "{:.2f}"),
        "CPU s": {
            "median": varying(median(seconds), "{:.2f}"),
            "most": varying(max(seconds), "({:.2f})"),
        },
        "peak MB": varying(megabytes, "{:.0f}"),
    }
    return cells, gap if ending.settled and len(team.groups()) == 1 else math.inf


def _simulate(mission: Mission) -> tuple[Ending, list[float]]:
    simulator = Metered(mission)
    return simulator.run(), list(simulator.cpu_seconds.values())
