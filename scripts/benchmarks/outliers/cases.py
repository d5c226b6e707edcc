"""The inputs that Covey and GNC are both given, and how both are scored."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from agent.formats.dataset import Dataset, Truth
from agent.formats.inputs import read_dataset, read_part
from agent.results.accuracy import Accuracy, pose_errors
from benchmarks.harness.selection import chosen
from benchmarks.harness.table import Cells, Figure
from protocol.graph.arrays import Floats, Mask
from protocol.solver.local.centralised import gauss_newton

ROBOTS = 5
GROUP_SIZES = (1, 10)
"""False closures come singly, or in groups that agree with each other."""
USUAL_SHARE = 0.5
"""Of all closures, those that are false."""


def cosmo(data: Path, only: str | None = None) -> Iterator[tuple[str, Dataset]]:
    for name in chosen(sorted(path.stem for path in (data / "cosmo").glob("*.jrl")), only):
        yield name, read_dataset(data / "cosmo" / f"{name}.jrl", None)


def slipped_odometry(data: Path) -> Dataset:
    """Another SLAM system's poses stand for the truth."""
    dataset = read_dataset(data / "cases" / "slipped-odometry.g2o", None)
    reference = read_part(data / "cases" / "slipped-odometry.reference.g2o")
    poses = np.full((len(dataset.graph.ids), 4, 4), np.nan)
    poses[dataset.graph.rows(reference.vertices)] = reference.vertex_poses
    return replace(dataset, truth=Truth(poses))


@cache
def solved(data: Path, name: str) -> tuple[Dataset, Floats]:
    dataset = read_dataset(data / "graphs" / f"{name}.g2o", ROBOTS)
    return dataset, gauss_newton(dataset.graph)


def gap(data: Path, name: str, poses: Floats) -> float:
    dataset, best = solved(data, name)
    return float(dataset.graph.costs(poses).sum() / dataset.graph.costs(best).sum() - 1)


def rmse(dataset: Dataset, poses: Floats) -> float:
    return Accuracy.of(pose_errors(poses, dataset.truth.poses)).ate_metres


def verdicts(rejected: Mask, false: Mask) -> Cells:
    caught = np.count_nonzero(rejected & false)
    return {
        "precision": Figure(caught / max(rejected.sum(), 1), "{:.3f}"),
        "recall": Figure(caught / false.sum(), "{:.3f}"),
    }


def tunnel_cells(satisfied: int, cost: float) -> Cells:
    return {"satisfied": Figure(satisfied), "odometry cost": Figure(cost, "{:.0f}")}
