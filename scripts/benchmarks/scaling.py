"""How the time of a round and the solver's memory grow with the keyframes."""

import time
from collections.abc import Iterator

import numpy as np

from agent.swarm.synthetic import Noise, measure, robot_names
from benchmarks.harness.table import Cells, Figure, Row, varying
from benchmarks.shared.processes import apart, peak_megabytes
from protocol.graph import pose
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.team_graph import TeamGraph
from protocol.solver.settings import SolverSettings
from protocol.solver.sweeps.distributed import solve
from tests.protocol.solver.lockstep import cut, run

ROBOTS = 10
LANE = 20
"""Keyframes, a metre apart."""
KEYFRAMES = (10_000, 100_000)
MOST_GROWTH = 15
"""The target for ten times the keyframes: little worse than linear."""


def scaling() -> Iterator[Row]:
    """Ten robots in 3D, in lockstep with no network. Memory is what the solve adds to Python's."""
    figures = []
    for keyframes in KEYFRAMES:
        (rounds, seconds, at_rest), peak = apart(_measure, keyframes)
        figures.append((1000 * seconds / rounds, peak - at_rest))
        yield Row({"keyframes": f"{keyframes:,}"}, _cells(rounds, *figures[-1]))
    growth = np.divide(figures[1], figures[0])
    yield Row({"keyframes": "growth"}, _cells(None, *growth), growth.max() <= MOST_GROWTH)


def _cells(rounds: int | None, milliseconds: float, megabytes: float) -> Cells:
    return {
        "rounds": Figure(rounds),
        "CPU ms a round": varying(milliseconds, "{:.1f}"),
        "MB": varying(megabytes, "{:.1f}"),
    }


def _measure(keyframes: int) -> tuple[int, float, float]:
    at_rest, blocks = peak_megabytes(), cut(_strips(keyframes))
    started = time.process_time()
    ran = run(solve, blocks, SolverSettings("accelerated"))
    if ran.result != "converged":
        raise RuntimeError(f"the solve of {keyframes} keyframes ended {ran.result}")
    return ran.rounds, time.process_time() - started, at_rest


def _strips(keyframes: int) -> TeamGraph:
    """Each robot mows a strip, to and fro. It closes loops with its last lane at every fifth
    keyframe, and meets its neighbour at the edge of the strip in every lane."""
    rows = np.arange(keyframes)
    owner, step = np.divmod(rows, keyframes // ROBOTS)
    lane, along = np.divmod(step, LANE)
    across = np.where(lane % 2, LANE - 1 - along, along)
    truth = pose.from_xy_yaw(np.stack([LANE * owner + across, lane, np.pi * (lane % 2)], axis=1))
    odometry = np.stack([rows - 1, rows], axis=1)[step > 0]
    closures = np.stack([rows - 2 * along - 1, rows], axis=1)[(lane > 0) & (along % 5 == 4)]
    meetings = np.stack([rows[across == LANE - 1], rows[across == 0]], axis=1)
    meetings[:, 1] += keyframes // ROBOTS
    pairs = np.concatenate([odometry, closures, meetings[meetings[:, 1] < keyframes]])
    seen = measure(truth, pairs, Noise(degrees=1.0, metres=0.05), np.random.default_rng(0))
    kappa, tau = np.full(len(pairs), 0.5 / np.radians(1.0) ** 2), np.full(len(pairs), 0.05**-2)
    table = RelativePoses(*pairs.T, seen, kappa, tau, np.arange(len(pairs)) < len(odometry))
    return TeamGraph(robot_names(ROBOTS), rows, owner, table, planar=False)
