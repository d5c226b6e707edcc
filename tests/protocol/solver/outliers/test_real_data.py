"""The public logs, as `covey solve --robust --method accelerated` runs them."""

from dataclasses import replace

import numpy as np
import pytest

from agent.formats.inputs import read_dataset
from agent.results.accuracy import Accuracy, pose_errors
from protocol.solver.local.centralised import gauss_newton
from tests.data import DATA, needs_data
from tests.protocol.solver.outliers.classified import BATCH, classify
from tests.protocol.solver.outliers.falsify import with_false_closures
from tests.protocol.solver.outliers.figures import play, tunnel_figures

pytestmark = pytest.mark.no_cover  # Long simulations, which tracing slows by more than half.


@needs_data("cosmo/{log}.jrl")
@pytest.mark.parametrize(
    ("log", "clean_metres", "replay"),
    [("kth_r3_00_d06_d09_d10_wifi", 1.93, None), ("ntu_r3_02_d02_n04_n13_wifi", 2.56, 30.0)],
)
def test_a_log_ends_as_if_its_outliers_were_removed(log, clean_metres, replay):
    dataset = read_dataset(DATA / "cosmo" / f"{log}.jrl", None)
    team = play(replace(dataset, truth=None), replay=replay, method="accelerated").team
    assert Accuracy.of(pose_errors(team.poses, dataset.truth.poses)).ate_metres < 1.3 * clean_metres
    assert np.count_nonzero(team.rejected != dataset.truth.outliers) <= 5


@needs_data("tunnels")
def test_the_tunnels_come_out_straight():
    graph = read_dataset(DATA / "tunnels", None).graph
    satisfied, odometry_cost = tunnel_figures(graph, classify(graph, BATCH).poses)
    assert satisfied >= 2250 and odometry_cost < 60_000


@needs_data("graphs/intel.g2o")
@pytest.mark.parametrize("size", [1, 10])
def test_half_of_intels_closures_may_be_false(size):
    graph = read_dataset(DATA / "graphs" / "intel.g2o", 5).graph
    graph, false = with_false_closures(graph, gauss_newton(graph), 0.5, size, seed=0)
    assert classify(graph, BATCH).gap(false) < 0.05


@needs_data("graphs/sphere_bignoise_vertex3.g2o")
def test_a_graph_of_wild_noise_loses_nothing():
    graph = read_dataset(DATA / "graphs" / "sphere_bignoise_vertex3.g2o", 5).graph
    assert not classify(graph, BATCH).verdicts().any()
