"""The public graphs and logs, as `covey solve` runs them."""

from dataclasses import replace

import numpy as np
import pytest

from agent.formats.dataset import Dataset
from agent.formats.inputs import read_dataset
from agent.results.accuracy import Accuracy, pose_errors
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.solver.local.centralised import gauss_newton
from tests.data import DATA, needs_data
from tests.protocol.solver.outliers.falsify import with_false_closures
from tests.protocol.solver.outliers.figures import play

pytestmark = pytest.mark.no_cover  # Long simulations, which tracing slows by more than half.


def bytes_of(graph):
    return RelativePoses.RECORD.itemsize * len(graph.measurements) * (len(graph.robots) - 1)


@needs_data("graphs/{name}.g2o")
@pytest.mark.parametrize(
    ("name", "optimum"), [("intel", 52.3482), ("kitti_02", 108.351), ("parking-garage", 1.26252)]
)
def test_a_benchmark_takes_a_few_rounds_and_fewer_bytes_than_its_graph(name, optimum):
    dataset = read_dataset(DATA / "graphs" / f"{name}.g2o", 5)
    report = play(dataset, robust=False).report
    assert report.converged and report.cost == pytest.approx(optimum, rel=1e-4)
    assert report.rounds <= 5 and report.bytes_sent < bytes_of(dataset.graph)


@needs_data("cosmo/{log}.jrl")
@pytest.mark.parametrize(
    ("log", "metres", "replay"),
    [("kth_r3_00_d06_d09_d10_wifi", 1.93, None), ("tuhh_r3_00_day_wifi", 1.9, 30.0)],
)
def test_a_log_ends_as_if_its_outliers_were_removed(log, metres, replay):
    dataset = read_dataset(DATA / "cosmo" / f"{log}.jrl", None)
    played = play(replace(dataset, truth=None), replay=replay)
    assert Accuracy.of(pose_errors(played.team.poses, dataset.truth.poses)).ate_metres < metres
    assert np.count_nonzero(played.team.rejected != dataset.truth.outliers) <= 5
    assert played.report.bytes_sent < bytes_of(dataset.graph) and not played.report.slipped


@needs_data("graphs/intel.g2o")
def test_verdicts_and_map_recover_from_summaries_that_false_closures_bent():
    """Alone, two robots accept false groups. That leaves two others in a local minimum."""
    clean = read_dataset(DATA / "graphs" / "intel.g2o", 5).graph
    graph, false = with_false_closures(clean, gauss_newton(clean), 0.5, 10, seed=1)
    team = play(Dataset(graph, graph.owner[graph.by_row.source])).team
    assert np.array_equal(team.rejected, false)
    assert clean.costs(team.poses).sum() == pytest.approx(52.3482, rel=1e-3)


@needs_data("cases/slipped-odometry.g2o")
def test_real_slips_are_outvoted():
    dataset = read_dataset(DATA / "cases" / "slipped-odometry.g2o", None)
    played, graph = play(dataset), dataset.graph
    stretches = graph.rows(np.array(played.report.slipped))
    # Where the odometry differs most from another system's map of the same scans.
    for step in 133, 138, 152, 231, 232, 809:
        assert any(first <= step < last for first, last in stretches)
    assert not played.report.rejected and np.diff(stretches).sum() < 100
