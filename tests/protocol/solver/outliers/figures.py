"""How real data is run and scored. The benchmark uses this too."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agent.formats.dataset import Dataset
from agent.swarm.plan import plan_mission
from agent.swarm.report import Report, add_ending, describe_map
from agent.swarm.request import DEFAULTS, Request
from agent.swarm.simulator import simulate
from agent.swarm.team_map import TeamMap, gather
from agent.swarm.world import World
from protocol.graph import pose


@dataclass(frozen=True)
class Played:
    team: TeamMap
    report: Report
    cpu_seconds: float


def play(dataset, robust=True, replay=None, method=DEFAULTS.method):
    """What `covey solve` does between reading and writing."""
    request = Request(Path(), Path(), method=method, robust=robust, replay=replay)
    started = time.process_time()
    ending = simulate(plan_mission(request, World(dataset)))
    seconds, team = time.process_time() - started, gather(dataset, ending.estimates)
    report = describe_map(request, team, seconds)
    add_ending(report, team, ending)
    return Played(team, report, seconds)


def without(dataset, gone):
    graph = replace(dataset.graph, measurements=dataset.graph.measurements[~gone])
    stamps = None if dataset.measurement_stamps is None else dataset.measurement_stamps[~gone]
    return Dataset(graph, dataset.maker[~gone], dataset.keyframe_stamps, stamps)


def tunnel_figures(graph, poses):
    """How many closures hold within 1 m and 5 degrees, and the cost of the odometry."""
    rows = graph.by_row
    errors = pose.between(poses[rows.source] @ rows.source_T_target, poses[rows.target])
    holds = (pose.distance(errors) < 1.0) & (pose.angle(errors) < np.radians(5))
    return np.count_nonzero(holds & ~rows.trusted), graph.costs(poses)[rows.trusted].sum()
