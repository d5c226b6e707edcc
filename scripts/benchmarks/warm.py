"""What a solved team pays for one per cent more keyframes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from agent.formats.dataset import Dataset
from agent.swarm.simulator import Simulator
from benchmarks.public import ALLOWED_GAP, BENCHMARKS
from benchmarks.runs import Run, batch, describe, solve
from benchmarks.table import Row
from protocol.graph.arrays import Ints
from protocol.graph.team_graph import TeamGraph
from protocol.team.inputs import Input, Keyframe, Measurement

LATE_SHARE = 0.01
MOST_OF_COLD = 1 / 3


def end_of_the_file(graph: TeamGraph) -> Ints:
    return _last(graph.ids)


def end_of_each_robot(graph: TeamGraph) -> Ints:
    """In a cut file, these also hold the odometry that joins each robot to the next."""
    return np.concatenate([_last(graph.ids[graph.owner == each]) for each in set(graph.owner)])


def warm(data: Path) -> Iterator[Row]:
    """Rounds of a cold solve, and of all epochs after the late keyframes arrive."""
    choices = {"end of the file": end_of_the_file, "end of each robot": end_of_each_robot}
    ratios: dict[str, list[float]] = {name: [] for name in choices}
    for benchmark in BENCHMARKS:
        dataset = benchmark.read(data)
        cold, met = solve(dataset).rounds, True
        cells: dict[str, object] = {"file": benchmark.name, "cold": cold}
        for name, choose in choices.items():
            run = _add_late(dataset, set(choose(dataset.graph).tolist()))
            ratios[name].append(run.rounds / cold)
            cells[name] = run.rounds
            met &= run.converged and benchmark.gap(dataset, run.poses) <= ALLOWED_GAP
        yield Row(cells, met)
    medians = {name: float(np.median(values)) for name, values in ratios.items()}
    cells = {name: f"{median:.2f}" for name, median in medians.items()}
    yield Row({"file": "median share", "cold": 1} | cells, max(medians.values()) <= MOST_OF_COLD)


def _last(ids: Ints) -> Ints:
    return ids[-max(1, round(LATE_SHARE * len(ids))) :]


def _add_late(dataset: Dataset, late: set[int]) -> Run:
    def is_late(item: Input) -> bool:
        if isinstance(item, Measurement):
            return item.source in late or item.target in late
        return isinstance(item, Keyframe) and item.id in late

    mission = batch(dataset)
    early = {
        robot: [(at, item) for at, item in inputs if not is_late(item)]
        for robot, inputs in mission.inputs.items()
    }
    simulator = Simulator(replace(mission, inputs=early))
    before = describe(dataset, simulator.run())
    for robot, inputs in mission.inputs.items():
        items = [item for _, item in inputs if is_late(item)]
        simulator.script(simulator.now, partial(simulator.feed, robot, items))
    after = describe(dataset, simulator.run())
    return replace(after, rounds=after.rounds - before.rounds)
