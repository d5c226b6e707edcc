"""How near the optimum the default method ends on the standard graphs, and at what price."""

import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from agent.formats.dataset import Dataset
from agent.swarm.team_map import solve_centrally
from benchmarks.harness.selection import chosen
from benchmarks.harness.table import Figure, Row, finding, varying
from benchmarks.shared.metered import Metered
from benchmarks.shared.processes import apart
from benchmarks.shared.public import ALLOWED_GAP, BY_NAME
from benchmarks.shared.runs import Run, batch, describe, graph_bytes

# The targets.
USUAL_ROUNDS, MOST_ROUNDS = 10, {"ais2klinik": 30}
SPARE_BYTES, MEDIAN_SHARE = 50_000, 1 / 3
CPU_RATIO, SPARE_SECONDS = 3, 2
MAX_MEGABYTES = 500


def graphs(data: Path, only: str | None) -> Iterator[Row]:
    """Limits are in brackets. Bytes are all robots'; CPU is the busiest robot's. Memory is the
    peak of one process that simulates the whole team, so it is an upper bound for one robot."""
    shares = []
    for name in chosen(BY_NAME, only):
        standard = BY_NAME[name]
        dataset = standard.read(data)
        (run, seconds), megabytes = apart(_solve, dataset)
        most_seconds = CPU_RATIO * apart(_central_seconds, dataset)[0] + SPARE_SECONDS
        most_rounds, whole = MOST_ROUNDS.get(name, USUAL_ROUNDS), graph_bytes(dataset.graph)
        most_bytes = whole + SPARE_BYTES
        shares.append(run.bytes_sent / whole)
        targets = {
            "converged": run.converged,
            "gap": standard.gap(dataset, run.poses) <= ALLOWED_GAP,
            "rounds": run.rounds <= most_rounds,
            "bytes": run.bytes_sent < most_bytes,
            "CPU": seconds <= most_seconds,
            "memory": megabytes < MAX_MEGABYTES,
        }
        missed = [target for target, met in targets.items() if not met]
        cells = {
            **standard.accuracy(dataset, run.poses),
            "rounds": Figure(run.rounds, f"{{}} ({most_rounds})"),
            "kB": Figure(run.bytes_sent / 1e3, f"{{:.0f}} ({most_bytes / 1e3:.0f})"),
            "of the graph": Figure(shares[-1], "{:.2f}"),
            "CPU s": {
                "robot": varying(seconds, "{:.1f}"),
                "limit": varying(most_seconds, "({:.1f})"),
            },
            "peak MB": varying(megabytes, "{:.0f}"),
            "misses": varying(", ".join(missed) or None),
        }
        yield Row({"file": name}, cells, not missed)
    if len(shares) == len(BY_NAME):
        share = Figure(median(shares), f"{{:.2f}} ({MEDIAN_SHARE:.2f})")
        yield finding("median share of the graph", median(shares) < MEDIAN_SHARE, share=share)


def _solve(dataset: Dataset) -> tuple[Run, float]:
    simulator = Metered(batch(dataset, "condensed"))
    return describe(dataset, simulator.run()), max(simulator.cpu_seconds.values())


def _central_seconds(dataset: Dataset) -> float:
    """Without the start of Python and the reading of the file, which no robot is charged either."""
    started = time.process_time()
    solve_centrally(dataset, "gauss-newton")
    return time.process_time() - started
