"""The command line of scripts/bench and scripts/paper: a folder, then the sections to run."""

import inspect
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from benchmarks.table import Row, print_tables
from protocol.graph.errors import CoveyError

Section = Callable[[Path], Iterable[Row] | int]
"""Gives its rows, or the exit code of a script that has printed its own."""


def run_sections(usage: str, sections: Sequence[Section], make_folder: bool = False) -> None:
    named = {section.__name__: section for section in sections}
    if len(sys.argv) < 2 or sys.argv[1].startswith("-") or set(sys.argv[2:]) - set(named):
        sys.exit(usage)
    folder, missed = Path(sys.argv[1]), 0
    try:
        if make_folder:
            folder.mkdir(parents=True, exist_ok=True)
        for name in sys.argv[2:] or named:
            print(f"\n## {name}\n\n{inspect.getdoc(named[name])}", flush=True)
            findings = named[name](folder)
            missed += findings if isinstance(findings, int) else print_tables(findings)
    except (CoveyError, OSError) as error:
        sys.exit(str(error))
    sys.exit(bool(missed))


def call_script(name: str, *arguments: str) -> int:
    return subprocess.call([sys.executable, Path(__file__).parents[1] / name, *arguments])
