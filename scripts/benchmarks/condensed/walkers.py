"""Three robots on random walks, and missions in which they only ever meet two at a time."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from agent.formats.dataset import Dataset, Truth
from agent.formats.feeds import robot_inputs
from agent.swarm.mission import Mission, Radio
from agent.swarm.plan import assemble
from agent.swarm.radio_range import NOMINAL_RANGE, OUT_OF_REACH, Reading, all_together
from agent.swarm.scenario import Scenario, ScenarioRobot, Walk
from agent.swarm.synthetic import measure
from agent.swarm.world import DRIVING_NOISE, build_world
from protocol.graph.errors import CoveyError
from protocol.team.settings import LinkSettings, Settings
from tests.protocol.solver.outliers.figures import without

Pair = tuple[str, str]
ROBOTS = ("a", "b", "c")
PAIRS = (("a", "b"), ("b", "c"), ("a", "c"))
MEETING_SECONDS, APART_SECONDS = 10.0, 2.0
PERIOD = MEETING_SECONDS + APART_SECONDS
SQUARE_METRES_A_KEYFRAME = 3.0
"""The field grows with the walks, so that they cross as often however long they are."""
HILL_HEIGHT, HILL_WIDTH = 2.0, 5.0


def walkers(keyframes: int, closures: Mapping[Pair, int], planar: bool, seed: int) -> Dataset:
    """Each has so many keyframes. A robot paired with itself closes its own loops."""
    walk = Walk(keyframes - 1, math.sqrt(SQUARE_METRES_A_KEYFRAME * keyframes))
    scenario = Scenario(tuple(map(ScenarioRobot, ROBOTS)), seed=seed, walk=walk)
    dataset, random = build_world(scenario).dataset, np.random.default_rng(seed)
    rows = dataset.graph.by_row
    ends = np.sort(np.array(ROBOTS)[dataset.graph.owner[np.c_[rows.source, rows.target]]])
    kept = rows.trusted.copy()
    for pair, count in closures.items():
        found = np.flatnonzero((ends == pair).all(axis=1) & ~rows.trusted)
        if len(found) < count:
            raise CoveyError(f"with seed {seed}, {pair} close {len(found)} loops, not {count}")
        kept[random.choice(found, count, replace=False)] = True
    dataset = replace(without(dataset, ~kept), truth=dataset.truth)
    return dataset if planar else _on_hills(dataset, random)


def in_meetings(dataset: Dataset, pairs: Sequence[Pair], radio: Radio, legs: int = 1) -> Mission:
    """One pair after another, on a daemon's defaults. Before each of the first `legs` meetings,
    an equal part of the input is fed."""
    return replace(_mission(dataset, _readings(pairs), legs), radio=radio)


def always_linked(dataset: Dataset) -> Mission:
    return _mission(dataset, all_together(ROBOTS, 0.0), legs=1)


def _mission(dataset: Dataset, readings: Iterable[Reading], legs: int) -> Mission:
    end = float(dataset.keyframe_stamps.max()) + 1
    inputs = {
        robot: [
            (stamp * legs // end * PERIOD, item) for stamp, item in robot_inputs(dataset, robot)
        ]
        for robot in dataset.graph.robots
    }
    return assemble(Settings(link=LinkSettings(NOMINAL_RANGE)), inputs, readings)


def _readings(pairs: Sequence[Pair]) -> Iterable[Reading]:
    for number, pair in enumerate(pairs):
        yield Reading(number * PERIOD + APART_SECONDS, pair, 0.0)
        yield Reading((number + 1) * PERIOD, pair, OUT_OF_REACH)


def _on_hills(dataset: Dataset, random: np.random.Generator) -> Dataset:
    truth, rows = dataset.truth.poses.copy(), dataset.graph.by_row
    truth[:, 2, 3] = HILL_HEIGHT * np.sin(truth[:, :2, 3] / HILL_WIDTH).prod(axis=1)
    seen = measure(truth, np.c_[rows.source, rows.target], DRIVING_NOISE, random)
    # The same noise has half the planar weight of a turn.
    table = replace(dataset.graph.measurements, source_T_target=seen, kappa=rows.kappa / 2)
    graph = replace(dataset.graph, measurements=table, planar=False)
    return replace(dataset, graph=graph, truth=Truth(truth))
