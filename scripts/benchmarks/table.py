"""Prints findings as Markdown tables."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    cells: dict[str, object]
    met: bool = True
    """False if a figure misses its target."""


def print_tables(rows: Iterable[Row]) -> int:
    """A change of columns starts a new table. Gives the count of rows that miss a target."""
    columns: list[str] = []
    missed = 0
    for row in rows:
        if list(row.cells) != columns:
            columns = list(row.cells)
            print(f"\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
        cells = " | ".join(map(str, row.cells.values()))
        print(f"| {cells} |{'' if row.met else ' MISS'}", flush=True)
        missed += not row.met
    return missed
