"""Whether the accelerated method's constants hold for other sizes of team."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness.table import Cells, Figure, Row
from benchmarks.shared.public import ALLOWED_GAP, GRAPHS
from benchmarks.shared.runs import solve

TEAM_SIZES = (2, 13, 20)
"""Either side of the five that the other tables use."""


def cuts(data: Path) -> Iterator[Row]:
    """The gap in per cent, and the rounds, with the files cut into other numbers of robots."""
    for standard in (each for each in GRAPHS if each.is_one_file):
        cells: Cells = {}
        met = True
        for robots in TEAM_SIZES:
            run = solve(dataset := standard.read(data, robots))
            gap = standard.gap(dataset, run.poses)
            cells[f"{robots} robots"] = {
                "gap %": Figure(gap, "{:+.4f}"),
                "rounds": Figure(run.rounds, "in {}"),
            }
            met &= run.converged and gap <= ALLOWED_GAP
        yield Row({"file": standard.name}, cells, met)
