"""The command line of scripts/bench."""

import argparse
import inspect
import math
import os
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn, get_args

from benchmarks.harness import saved
from benchmarks.harness.catalogue import CATALOGUE, Benchmark
from benchmarks.harness.comparison import compare
from benchmarks.harness.table import Row, Table
from protocol.graph.errors import BadInput, CoveyError
from protocol.solver.settings import Method

INTERRUPTED = 130
"""What a shell reports after Ctrl-C."""
DESCRIPTION = """\
Run benchmarks and print their tables. A group's name, such as `outliers`, runs all its sections.
Exits 1 if a figure misses its target or differs from the saved run, and 2 on bad input."""


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def seconds(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise argparse.ArgumentTypeError("must be finite, and 0 or more")
    return float(text)


def counts(text: str) -> str:
    return ",".join(map(str, sorted(set(map(count, text.split(","))))))


def speed(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError("must be finite, and above 0")
    return float(text)


# The catalogue says which benchmarks take each, and with what default.
OPTIONS: dict[str, dict[str, Any]] = {
    "only": {"metavar": "CASE,...", "help": "the cases whose names begin so"},
    "sizes": {"type": counts, "metavar": "N,...", "help": "robots, or keyframes in all"},
    "method": {"choices": get_args(Method), "metavar": "NAME", "help": "the distributed method"},
    "speed": {"type": speed, "metavar": "X", "help": "times real time"},
    "laps": {"type": count, "metavar": "N", "help": "meetings of each pair"},
    "keyframes": {"type": count, "metavar": "N", "help": "fed before the drive"},
    "count": {"type": count, "metavar": "N", "help": "kills"},
    "seeds": {"type": count, "metavar": "N", "help": "runs of each case"},
    "trials": {"type": count, "metavar": "N", "help": "runs"},
    "apart": {"type": seconds, "metavar": "S", "help": "seconds out of range"},
    "other_frames": {"action": "store_true", "help": "the frames that are usually left out"},
    "screenshot": {"type": Path, "metavar": "PNG", "help": "keep a picture"},
    "out": {"type": Path, "metavar": "DIR", "help": "where the plots go"},
}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise BadInput(message)


def main() -> int:
    try:
        return _run(sys.argv[1:] or ["--help"])
    except (CoveyError, OSError) as error:
        print(f"bench: {error}", file=sys.stderr)
        return getattr(error, "exit_code", BadInput.exit_code)
    except KeyboardInterrupt:
        return INTERRUPTED


def _run(words: list[str]) -> int:
    # All input is checked first: a run can take an hour.
    given = _parser().parse_intermixed_args(words)
    if given.names and _is_data(given.names[0]):
        if given.data:
            raise BadInput(f"the data folder is given twice: {given.names[0]} and {given.data}")
        given.data = Path(given.names.pop(0))
    chosen = _choose(given.names)
    options = _options(chosen, given)
    data = _find_data(chosen, given.data)
    before = given.compare and saved.read(given.compare)
    for path in filter(None, (given.save, given.screenshot)):
        _check_writable(path)
    for folder in {own["out"] for own in options.values() if "out" in own}:
        folder.mkdir(parents=True, exist_ok=True)

    run, failed = saved.Run.here(), False
    for benchmark in chosen:
        own = options[benchmark.name]
        rows = list(_printed_rows(benchmark, own | ({"data": data} if benchmark.reads else {})))
        failed |= not all(row.met for row in rows)
        # Where a picture goes changes no figure.
        kept = {_flag(k): v for k, v in own.items() if saved.is_number(v) or isinstance(v, str)}
        run.add(benchmark.name, kept, rows)
        if given.save:  # Each time, so that a run that is cut short keeps what it finished.
            saved.write(given.save, run)
    if before:
        failed |= not compare(before, run)
    return int(failed)


def _printed_rows(benchmark: Benchmark, arguments: dict[str, Any]) -> Iterator[Row]:
    function, table = benchmark.load(), Table()
    print(f"\n## {benchmark.name}\n\n{inspect.getdoc(function)}", flush=True)
    for row in function(**arguments):
        table.print(row)
        yield row


def _parser() -> Parser:
    width = max(len(each.name) for each in CATALOGUE)
    lines = (
        f"  {each.name:{width}}  {'data' if each.reads else '':4}  {each.summary}"
        for each in CATALOGUE
    )
    parser = Parser(
        usage="scripts/bench [DATA] NAME... [OPTION...]",
        description=DESCRIPTION,
        epilog="\n".join(["names (`data` marks those that need the public data):", *lines]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", help=argparse.SUPPRESS)
    add = parser.add_argument
    add("--data", type=Path, metavar="DIR", help="by default $COVEY_DATA, else ../shared/data")
    add("--save", type=Path, metavar="FILE", help="write the figures as JSON")
    add("--compare", type=Path, metavar="FILE", help="print what differs from a saved run")
    for option, settings in OPTIONS.items():
        text = f"{settings['help']}; for {_takers(option)}"
        add(_flag(option), **settings | {"help": text, "default": None})
    return parser


def _flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def _takers(option: str) -> str:
    """The benchmarks that take it, with their defaults."""
    names = defaultdict(list)
    for each in CATALOGUE:
        if option in each.options:
            names[each.options[option]].append(each.name)
    return "; ".join(
        ", ".join(takers) + (f" (default {default})" if default else "")
        for default, takers in names.items()
    )


def _is_data(word: str) -> bool:
    # A name wins, as the checkout has a folder `perception`.
    is_name = any(each.is_called(word) for each in CATALOGUE)
    return not is_name and (os.sep in word or os.path.isdir(word))


def _choose(names: list[str]) -> list[Benchmark]:
    if not names:
        raise BadInput("name a benchmark; scripts/bench alone lists them")
    chosen = {}
    for name in names:
        if not (called := {each.name: each for each in CATALOGUE if each.is_called(name)}):
            raise BadInput(f"no benchmark is called {name!r}; scripts/bench alone lists them")
        chosen |= called
    return list(chosen.values())


def _options(chosen: list[Benchmark], given: argparse.Namespace) -> dict[str, dict[str, Any]]:
    values = {key: value for key in OPTIONS if (value := getattr(given, key)) is not None}
    for option in values:
        if not any(option in each.options for each in chosen):
            raise BadInput(f"{_flag(option)} is only for {_takers(option)}")
    return {
        each.name: {key: values.get(key, default) for key, default in each.options.items()}
        for each in chosen
    }


def _find_data(chosen: list[Benchmark], data: Path | None) -> Path | None:
    if data is None and any(each.reads for each in chosen):
        from tests.data import DATA  # Here, as it loads pytest.

        data = DATA
    advice = 'give --data a folder filled as "Data" in docs/benchmarks.md says'
    if data and not data.is_dir():
        raise BadInput(f"there is no data folder {data}: {advice}")
    for benchmark in chosen:
        for folder in benchmark.reads:
            if not any((data / folder).glob("*")):
                raise BadInput(f"{benchmark.name} needs {folder} in {data}: {advice}")
    return data


def _check_writable(path: Path) -> None:
    place = path if path.exists() else path.parent
    if path.is_dir() or not path.parent.is_dir() or not os.access(place, os.W_OK):
        raise BadInput(f"cannot write {path}: name a file in a folder that you can write to")
