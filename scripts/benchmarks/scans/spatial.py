"""3D: single real scans, and a team in a ray-cast site."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np

from agent.results.accuracy import pose_errors
from agent.swarm.request import Request
from agent.swarm.run import run_scans
from agent.swarm.scans.plan import plan_scans
from benchmarks.harness.table import Cells, Figure, Row, varying
from benchmarks.scans.logs import simulated
from protocol.graph import pose
from tests.perception.scans.pairs import offsets, place_of, read_points, registered

SCENARIO = Path(__file__).parents[3] / "configs" / "scenarios" / "lidar-3d.toml"
YAWS, MOST_ERROR, MOST_BYTES = 24, 0.2, 0.01
NEAR = {("000095.bin", "000094.bin"): (0.47, 1.2), ("000199.bin", "000198.bin"): (0.52, 2.8)}
"""Metres and degrees apart, as published."""
FAR = [
    (one, other) for one in ("000094.bin", "000095.bin") for other in ("000198.bin", "000199.bin")
]


def pairs(data: Path) -> Iterator[Row]:
    """One scan is turned to each of 24 yaws and shifted 5 m, and both are reduced as for sending.
    The error is the worst: against the published transform, or its size if only that is known."""
    folder = data / "lidar-pairs"
    for names in *NEAR, ("source.ply", "target.ply"), *FAR:
        points, target = read_points(folder / names[0]), place_of(read_points(folder / names[1]))
        started = time.process_time()
        found = [
            at for each in offsets(YAWS) if (at := registered(points, target, each)) is not None
        ]
        cells: Cells = {
            "registered": Figure(len(found), f"{{}} of {YAWS}"),
            "CPU s each": varying((time.process_time() - started) / YAWS, "{:.2f}"),
        }
        if names in FAR or not found:
            yield Row({"pair": " ".join(names)}, cells, names in FAR and not found)
            continue
        truth = np.eye(4) if names in NEAR else np.loadtxt(folder / "T_target_source.txt")
        errors = pose.between(truth, np.array(found))
        sizes = np.c_[pose.distance(errors), np.degrees(pose.angle(errors))]
        metres, degrees = np.abs(sizes - NEAR.get(names, 0.0)).max(axis=0)
        cells |= {"m": Figure(metres, "{:.3f}"), "deg": Figure(degrees, "{:.2f}")}
        yield Row({"pair": " ".join(names)}, cells, len(found) == YAWS and metres < MOST_ERROR)


def site(seeds: int) -> Iterator[Row]:
    """configs/scenarios/lidar-3d.toml, with a new site for each seed. The odometry's error is each
    robot's alone, after its own alignment. Raw scans are 12 bytes a point."""
    for seed in range(1, seeds + 1):
        with tempfile.TemporaryDirectory() as folder:
            scenario = Path(folder, "site.toml")
            scenario.write_text(SCENARIO.read_text().replace("seed = 1", f"seed = {seed}"))
            plan = plan_scans(request := Request(scenario, Path(folder, "out")))
            with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
                report = run_scans(request, plan, simulated)
        raw, drift = 0, []
        for robot, timed in plan.mission.scans.items():
            sizes, stamps, odometry = zip(
                *((len(scan.points), scan.stamp, scan.odometry) for _, scan in timed()), strict=True
            )
            raw += sum(sizes)
            drift += [
                *pose_errors(pose.from_xy_yaw(odometry), plan.truth[robot](np.array(stamps)))[0]
            ]
        cells: Cells = {
            "frames": Figure(len(report.frames)),
            "odometry m": Figure(float(np.sqrt(np.mean(np.square(drift)))), "{:.1f}"),
            "RMSE m": Figure(report.error.metres, "{:.3f}"),
            "closures": Figure(report.measurements - report.keyframes + report.robots),
            "rejected": Figure(len(report.rejected)),
            "MB": Figure(report.bytes_sent / 1e6, "{:.1f}"),
            "of raw": Figure(report.bytes_sent / raw, "{:.4f}"),
        }
        met = len(report.frames) == 1 and report.error.metres <= MOST_ERROR
        yield Row({"seed": seed}, cells, met and report.bytes_sent < MOST_BYTES * raw)
