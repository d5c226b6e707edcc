"""What the two `_PATIENCE` rules save and cost, on graphs that take hundreds of rounds."""

from collections.abc import Iterator
from math import inf
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.harness.table import Cells, Figure, Row
from benchmarks.shared.public import ALLOWED_GAP, BY_NAME
from protocol.graph.arrays import Floats
from protocol.graph.team_graph import TeamGraph
from protocol.solver.settings import SolverSettings
from protocol.solver.sweeps import conjugate, refinement
from protocol.solver.sweeps.distributed import solve
from tests import reference
from tests.protocol.solver.families import streets
from tests.protocol.solver.lockstep import cut, run

SEEDS = 4
# The ranges of the share closed and of radians of noise; whether planar; orders of variance.
FAMILIES = {
    "sparse": ((0.02, 0.1), (0.005, 0.03), True, 0),
    "dense": ((0.3, 0.8), (0.02, 0.06), True, 0),
    "3D": ((0.1, 0.5), (0.01, 0.03), False, 0),
    "uneven": ((0.05, 0.3), (0.003, 0.01), True, 6),
}
FILE = BY_NAME["ais2klinik"]
"""The standard graph that takes the most rounds."""
# The factors on the patience of a linear solve, and on that of the whole solve.
VARIANTS = {
    "as is": (1, 1),
    "both off": (inf, inf),
    "linear off": (inf, 1),
    "linear half": (0.5, 1),
    "linear double": (2, 1),
    "whole off": (1, inf),
    "whole half": (1, 0.5),
    "whole double": (1, 2),
}


def patience(data: Path) -> Iterator[Row]:
    """Mean rounds (worst gap %), with each patience off, halved and doubled.

    As is, every solve ends within 0.1% of the optimum, and no family takes more rounds than with
    both off.
    """
    for family in FAMILIES:
        graphs = [draw(family, seed) for seed in range(SEEDS)]
        yield _row(family, [measure(graph, reference.optimum(graph)) for graph in graphs])
    yield _row(FILE.name, [measure(FILE.read(data).graph, FILE.optimum)])


def draw(family: str, seed: int) -> TeamGraph:
    closed, radians, planar, orders = FAMILIES[family]
    seed += 100 * list(FAMILIES).index(family)
    rng = np.random.default_rng(seed)
    keyframes, robots, metres = (
        rng.integers(800, 2001),
        rng.integers(3, 8),
        rng.uniform(0.005, 0.02),
    )
    return streets(
        seed, keyframes, robots, rng.uniform(*closed), metres, rng.uniform(*radians), planar, orders
    )


def measure(graph: TeamGraph, optimum: float) -> Floats:
    """The rounds and the gap of each variant."""
    figures = []
    for linear, whole in VARIANTS.values():
        with (
            patch.object(conjugate, "_PATIENCE", linear * conjugate._PATIENCE),
            patch.object(refinement, "_PATIENCE", whole * refinement._PATIENCE),
        ):
            ran = run(solve, cut(graph), SolverSettings("accelerated"))
        figures.append((ran.rounds, graph.costs(ran.poses(graph)).sum() / optimum - 1))
    return np.array(figures)


def _row(name: str, figures: list[Floats]) -> Row:
    rounds, gaps = np.array(figures).T
    cells: Cells = {}
    for variant, each, gap in zip(VARIANTS, rounds, gaps, strict=True):
        cells[variant] = {
            "rounds": Figure(each.mean(), "{:,.0f}"),
            "gap %": Figure(100 * gap.max(), "({:.4f})"),
        }
    near = 100 * np.abs(gaps[0]).max() <= ALLOWED_GAP
    return Row({"graphs": name}, cells, near and rounds[0].sum() <= rounds[1].sum())
