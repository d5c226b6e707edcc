"""Solves a data set on the simulator, and measures it."""

import math
import time
from dataclasses import dataclass
from pathlib import Path

from agent.formats.dataset import Dataset
from agent.results import team_figures
from agent.swarm.mission import Ending, Mission
from agent.swarm.plan import plan_mission
from agent.swarm.report import describe_map
from agent.swarm.request import Request
from agent.swarm.simulator import PacketWatcher, simulate
from agent.swarm.team_map import TeamMap, gather
from agent.swarm.world import World
from protocol.graph.arrays import Floats
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.team_graph import TeamGraph


@dataclass(frozen=True)
class Run:
    poses: Floats
    converged: bool
    rounds: int
    reductions: int
    bytes_sent: int
    cpu_seconds: float
    """Of every robot and the simulator, from the first input to the last estimate."""


def graph_bytes(graph: TeamGraph) -> int:
    """What "the graph" costs: each measurement, sent once to each other robot."""
    return RelativePoses.RECORD.itemsize * len(graph.measurements) * (len(graph.robots) - 1)


def error_metres(team: TeamMap) -> float:
    """The RMSE against the truth, after one rigid alignment for each frame."""
    error = describe_map(Request(Path(), Path()), team, 0.0).error
    return error.metres if error else math.nan


def batch(dataset: Dataset, method: str = "accelerated", eta: float | None = None) -> Mission:
    return plan_mission(Request(Path(), Path(), method=method, eta=eta), World(dataset))


def solve(
    dataset: Dataset,
    method: str = "accelerated",
    eta: float | None = None,
    on_packet: PacketWatcher | None = None,
) -> Run:
    mission = batch(dataset, method, eta)
    started = time.process_time()
    ending = simulate(mission, on_packet=on_packet)
    return describe(dataset, ending, time.process_time() - started)


def describe(dataset: Dataset, ending: Ending, cpu_seconds: float = 0.0) -> Run:
    statuses = ending.statuses.values()
    return Run(
        gather(dataset, ending.estimates).poses,
        all(each.last_solve and each.last_solve.result == "converged" for each in statuses),
        team_figures.rounds(statuses),
        sum(each.totals.led_reductions for each in statuses),
        sum(each.totals.bytes_sent for each in statuses),
        cpu_seconds,
    )
