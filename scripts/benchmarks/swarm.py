"""`covey solve` and `covey swarm` on the public data, through the real commands."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.harness.table import Cells, Figure, Row, varying
from benchmarks.shared.processes import children, peak_megabytes
from protocol.graph.errors import CoveyError

GRIDS = (4, 9, 16, 25, 36, 49)
# Position RMSE of each log's centralised optimum without its labelled outliers, in metres.
LOGS = {
    "kth_r3_00_d06_d09_d10_proradio": 1.25,
    "kth_r3_00_d06_d09_d10_wifi": 1.93,
    "ntu_r3_02_d02_n04_n13_wifi": 2.56,
    "tuhh_r3_00_day_wifi": 2.63,
}
# The targets: a log's error over the above, without and with its outliers; and for 49 daemons.
MAX_CLEAN_RATIO, MAX_ROBUST_RATIO = 1.1, 1.3
MAX_SECONDS, MAX_MEGABYTES = 90, 120
POLL_SECONDS = 0.25


@dataclass(frozen=True)
class Run:
    arguments: list[str]
    report: dict[str, Any]
    graph: bytes
    seconds: float
    cpu_seconds: float
    """Of the launcher and all its daemons."""
    megabytes: float
    """The peak of the largest daemon."""

    def cells(self) -> Cells:
        # Real daemons send heartbeats by the clock. In a replay it also cuts the epochs.
        report, real = self.report, self.arguments[0] == "swarm"
        live = real and "--replay" in self.arguments
        return {
            "cost": Figure(report["cost"], "{:.7g}", varies=live),
            "rounds": Figure(report["rounds"], varies=live),
            "epochs": Figure(report["epochs"], varies=live),
            "MB sent": Figure(report["bytes_sent"] / 1e6, "{:.2f}", varies=real),
            "s": varying(self.seconds, "{:.1f}"),
            "CPU s": varying(self.cpu_seconds, "{:.0f}"),
            "failure": Figure(report["failure"] or "", varies=live),
        }


def covey(command: str, source: Path, flags: str) -> Run:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as said:
        arguments = [command, str(source), "--out", folder, *flags.split()]
        started, cpu_before, megabytes = time.monotonic(), children_cpu(), 0.0
        launcher = subprocess.Popen(
            [sys.executable, "-m", "agent", *arguments], stdout=said, stderr=said
        )
        while launcher.poll() is None:
            megabytes = max([megabytes, *map(peak_megabytes, children(launcher.pid))])
            time.sleep(POLL_SECONDS)
        if not Path(folder, "map.png").exists():
            said.seek(0)
            raise CoveyError(f"covey {' '.join(arguments)}\n{said.read().decode()}")
        report = json.loads(Path(folder, "report.json").read_text())
        graph = Path(folder, "team.g2o").read_bytes()
        seconds, cpu_seconds = time.monotonic() - started, children_cpu() - cpu_before
        return Run(arguments, report, graph, seconds, cpu_seconds, megabytes)


def children_cpu() -> float:
    times = os.times()
    return times.children_user + times.children_system


def large(data: Path) -> Iterator[Row]:
    """49 daemons solve their grid by DGS, in under 90 s and with under 120 MB each."""
    run = covey("swarm", data / "grids/49robots", "--method dgs --eta 0.1")
    met = (
        run.report["converged"] and run.seconds < MAX_SECONDS and 0 < run.megabytes < MAX_MEGABYTES
    )
    memory = {"largest daemon, MB": varying(run.megabytes, "{:.0f}")}
    yield Row({"file": "49robots"}, run.cells() | memory, met)


def same(data: Path) -> Iterator[Row]:
    """Real daemons must take the simulator's rounds and reductions, and write the same file."""
    sources = [(data / f"grids/{robots}robots", "") for robots in GRIDS]
    for source, cut in [*sources, (data / "graphs/sphere2500.g2o", "--robots 5")]:
        for method in ("dgs", "accelerated"):
            flags = f"{cut} --method {method}"
            simulated, real = covey("solve", source, flags), covey("swarm", source, flags)
            met = real.graph == simulated.graph and all(
                real.report[key] == simulated.report[key] for key in ("rounds", "reductions")
            )
            case = {"file": source.stem, "method": method}
            yield Row(case | {"command": "solve"}, simulated.cells())
            yield Row(case | {"command": "swarm"}, real.cells(), met)


def graphs(data: Path) -> Iterator[Row]:
    """Each graph, cut into five. DGS may stall, if it says so."""
    for source in sorted(data.glob("graphs/*.g2o")):
        for method in "accelerated", "dgs":
            run, is_dgs = covey("solve", source, f"--robots 5 --method {method}"), method == "dgs"
            met = run.report["converged"] or (is_dgs and "stalled" in run.report["failure"])
            two_stage = Figure(run.report["two_stage_cost"] if is_dgs else None, "{:.7g}")
            case = {"file": source.stem, "method": method}
            yield Row(case, run.cells() | {"two-stage": two_stage}, met)


def logs(data: Path) -> Iterator[Row]:
    """The COSMO-Bench logs at 30 times real time, without their labelled outliers."""
    with tempfile.TemporaryDirectory() as folder:
        for name, reference in LOGS.items():
            clean = Path(folder, f"{name}.jrl")
            clean.write_text(without_outliers((data / "cosmo" / clean.name).read_text()))
            run = covey("swarm", clean, "--replay 30")
            yield score(name, run, MAX_CLEAN_RATIO * reference, {})


def robust(data: Path) -> Iterator[Row]:
    """The COSMO-Bench logs at 30 times real time, with outliers and their rejection."""
    for name, reference in LOGS.items():
        run = covey("swarm", data / f"cosmo/{name}.jrl", "--replay 30 --robust")
        outliers = run.report["outliers"]
        verdicts = {
            "labelled": Figure(outliers["labelled"]),
            "precision": varying(outliers["precision"], "{:.3f}"),
            "recall": varying(outliers["recall"], "{:.3f}"),
        }
        yield score(name, run, MAX_ROBUST_RATIO * reference, verdicts)


def score(name: str, run: Run, limit: float, verdicts: Cells) -> Row:
    metres = run.report["error"]["metres"]
    met = run.report["converged"] and len(run.report["frames"]) == 1 and metres <= limit
    error = {"RMSE m (at most)": varying(metres, f"{{:.2f}} ({limit:.2f})")}
    return Row({"log": name}, error | run.cells() | verdicts, met)


def without_outliers(text: str) -> str:
    log = json.loads(text)
    log.pop("potential_outlier_factors", None)
    for robot, outliers in log.pop("outlier_factors").items():
        for entry, factor in sorted(outliers, reverse=True):
            del log["measurements"][robot][entry]["measurements"][factor]
    return json.dumps(log)
