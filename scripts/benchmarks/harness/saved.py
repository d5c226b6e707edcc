"""A run's figures, and the JSON file that keeps them."""

import math
import os
import platform
import re
import subprocess
from collections.abc import Iterable
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Self

import msgspec
from msgspec import Meta, Struct

from benchmarks.harness.table import Row
from protocol.graph.errors import BadInput

MAX_MEGABYTES = 10
"""All the benchmarks together write under one."""
CHECKOUT = Path(__file__).parents[3]

# Bounded, so that any two can be divided as floats.
Value = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)] | float | str
Options = dict[str, bool | int | float | str]


class Entry(Struct, frozen=True):
    benchmark: str
    row: str
    column: str
    value: Value
    varies: bool

    @property
    def place(self) -> tuple[str, str, str]:
        return self.benchmark, self.row, self.column


class Run(Struct):
    commit: str
    machine: str
    benchmarks: dict[str, Options]
    """Those that ran to their end."""
    figures: list[Entry]

    @classmethod
    def here(cls) -> Self:
        return cls(_commit(), _machine(), {}, [])

    def add(self, benchmark: str, options: Options, rows: Iterable[Row]) -> None:
        self.benchmarks[benchmark] = options
        self.figures += [
            Entry(benchmark, row.name, column, _plain(figure.value), figure.varies)
            for row in rows
            for column, figure in row.figures()
            if figure.value is not None
        ]
        assert self.is_consistent(), f"two rows of {benchmark} have one name"

    def is_consistent(self) -> bool:
        places = {each.place for each in self.figures if each.benchmark in self.benchmarks}
        return len(places) == len(self.figures)


def is_number(value: object) -> bool:
    return isinstance(value, Real)


def write(path: Path, run: Run) -> None:
    path.write_bytes(msgspec.json.format(msgspec.json.encode(run), indent=1) + b"\n")


def read(path: Path) -> Run:
    limit = MAX_MEGABYTES * 10**6
    try:
        with path.open("rb") as file:
            text = file.read(limit + 1)
    except OSError as error:
        raise BadInput(f"cannot read the saved run {path}: {error.strerror}") from None
    if len(text) > limit:
        raise BadInput(f"{path} is not a saved run: it is over the limit of {MAX_MEGABYTES} MB")
    try:
        run = msgspec.json.decode(text, type=Run)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise BadInput(f"{path} is not a saved run: {error}") from None
    if not run.is_consistent():
        raise BadInput(f"{path} is not a saved run: a figure comes twice, or has no benchmark")
    return run


def _plain(value: float | str) -> Value:
    """JSON has neither numpy's types, nor infinity and NaN."""
    if isinstance(value, Integral):
        return int(value)
    return float(value) if is_number(value) and math.isfinite(value) else str(value)


def _commit() -> str:
    command = ["git", "-C", CHECKOUT, "describe", "--always", "--dirty", "--exclude=*"]
    try:
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def _machine() -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    processor = model[1] if model else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
