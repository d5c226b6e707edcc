"""How near the optimum the accelerated method ends on the standard graphs, and at what price."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness.table import Figure, Row, varying
from benchmarks.shared.gtsam_reference import solve_with_gtsam
from benchmarks.shared.processes import apart
from benchmarks.shared.public import ALLOWED_GAP, BY_NAME, GRAPHS, PEER_GTSAM_SECONDS
from benchmarks.shared.runs import solve

MOST_REDUCTIONS_A_ROUND = 1.5
"""A reduction is a further wait, so rounds must not be saved by spending them."""
TIMINGS = 3
"""Where CPU times are compared, each is the least of this many."""


def accelerated(data: Path) -> Iterator[Row]:
    """Default settings. AMM-PGO's seconds are scaled by GTSAM's time on sphere2500 here."""
    sphere = BY_NAME["sphere2500"].read(data).graph
    seconds = min(apart(solve_with_gtsam, sphere)[0][1] for _ in range(TIMINGS))
    yield Row({}, {"GTSAM on sphere2500, CPU s": varying(seconds, "{:.2f}")})
    for standard in GRAPHS:
        dataset = standard.read(data)
        runs = (apart(solve, dataset) for _ in range(TIMINGS if standard.peer_seconds else 1))
        run, megabytes = min(runs, key=lambda each: each[0].cpu_seconds)
        peer = standard.peer_seconds and standard.peer_seconds * seconds / PEER_GTSAM_SECONDS
        cells = {
            **standard.accuracy(dataset, run.poses),
            "rounds (at most)": Figure(run.rounds, f"{{}} ({standard.most_rounds})"),
            "reductions": Figure(run.reductions),
            "MB sent": Figure(run.bytes_sent / 1e6, "{:.2f}"),
            "CPU s (AMM-PGO)": {
                "Covey": varying(run.cpu_seconds, "{:.1f}"),
                "AMM-PGO": varying(peer, "({:.1f})"),
            },
            "peak MB": varying(megabytes, "{:.0f}"),
        }
        targets = [
            run.converged and standard.gap(dataset, run.poses) <= ALLOWED_GAP,
            run.rounds <= standard.most_rounds,
            run.reductions <= MOST_REDUCTIONS_A_ROUND * run.rounds,
            run.cpu_seconds < (peer or np.inf),
        ]
        yield Row({"file": standard.name}, cells, all(targets))
