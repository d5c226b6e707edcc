import json

import numpy as np
import pytest
from PIL import Image

from agent.formats.inputs import read_dataset
from agent.formats.trajectory import read_trajectory
from agent.results.accuracy import pose_errors
from agent.results.estimate import write_estimate
from agent.results.folder import write_results
from agent.results.palette import REJECTED, robot_colour
from agent.results.saved import read_results
from protocol.graph import pose
from protocol.graph.errors import BadInput, CoveyError
from protocol.team.status import Estimate, MapMeasurement, MapObject, MapPose
from tests.agent.formats import samples
from tests.agent.formats.samples import key, save

INPUTS = {
    "planar.g2o": samples.g2o(True, lambda index: 5 + 2 * index),
    "keys.g2o": samples.g2o(False, samples.jrl_key),
    "weights.csv": samples.csv(),
}
ORIGIN = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


@pytest.mark.parametrize("name", INPUTS)
def test_results_read_back_here_and_in_gtsam(tmp_path, name):
    dataset, out = read_dataset(save(tmp_path / name, INPUTS[name]), 2), tmp_path / "out"
    graph = dataset.graph
    poses, rejected = (
        samples.true_poses(graph.planar),
        graph.by_row.target - graph.by_row.source == 8,
    )
    cost = graph.costs(poses).sum()
    write_results(out, dataset, poses, rejected, {"cost": cost, "change": float("nan")})

    saved, report = read_results(out), json.loads((out / "report.json").read_text())
    assert saved.graph.costs(saved.poses).sum() == pytest.approx(cost, rel=1e-12)
    assert (saved.graph.robots, saved.graph.planar) == (graph.robots, graph.planar)
    assert np.array_equal(saved.graph.owner, graph.owner)
    assert np.array_equal(saved.rejected, rejected)
    assert np.array_equal(read_dataset(out / "team.g2o").information, dataset.information)
    assert (report["rejected"], report["change"]) == ([graph.ids[[3, 11]].tolist()], None)
    second = read_trajectory(out / f"{graph.robots[1]}.tum")
    np.testing.assert_allclose(second.poses, poses[6:], atol=1e-12)
    assert (np.diff(second.stamps) > 0).all()

    gtsam = pytest.importorskip("gtsam")
    factors, values = gtsam.readG2o(str(out / "team.g2o"), not graph.planar)
    assert (factors.size(), sorted(values.keys())) == (15, graph.ids.tolist())
    assert factors.error(values) < 50


def test_the_picture_shows_each_robot_and_what_was_rejected(tmp_path):
    dataset = read_dataset(save(tmp_path / "a.g2o", samples.g2o()), 2)
    label = MapObject(-1, r"$\broken{ 椅子$", ORIGIN, 1)

    def pixels(colour, rejected):
        write_results(tmp_path, dataset, samples.true_poses(), rejected, {}, [label])
        image = np.asarray(Image.open(tmp_path / "map.png").convert("RGB"), int)
        near = np.abs(image - list(bytes.fromhex(colour[1:]))).max(axis=2) < 70
        return near[:, : 3 * image.shape[1] // 4].sum()  # without the legend

    closures = ~dataset.graph.measurements.trusted
    assert pixels(REJECTED, closures) > 100 > pixels(REJECTED, closures & False)
    assert pixels(robot_colour(1), closures) > 500


def test_nothing_is_written_as_nan_and_a_bad_folder_is_named(tmp_path):
    dataset = read_dataset(save(tmp_path / "a.g2o", samples.g2o()))
    poses, rejected = samples.true_poses(), np.zeros(15, bool)
    with pytest.raises(CoveyError, match="not finite"):
        write_results(tmp_path / "out", dataset, poses * np.nan, rejected, {})
    assert not (tmp_path / "out").exists()
    with pytest.raises(BadInput, match=r"a\.g2o: cannot be made a folder"):
        write_results(tmp_path / "a.g2o", dataset, poses, rejected, {})


@pytest.mark.parametrize(
    ("separator", "ids"), [(7, [0, 1, 7]), (1, [key("b", 0), key("b", 1), key("a", 1)])]
)
def test_an_estimate_keeps_its_ids_unless_robots_share_them(tmp_path, separator, ids):
    estimate = Estimate(
        "r1",
        "r0",
        True,
        [MapPose(0, 10.0, ORIGIN), MapPose(1, 11.0, ORIGIN)],
        {"r0": [MapPose(separator, None, ORIGIN)]},
        [
            MapMeasurement(("r1", 0), ("r1", 1), ORIGIN, 1, 1, "trusted"),
            MapMeasurement(("r1", 1), ("r0", separator), ORIGIN, 1, 1, "rejected"),
            MapMeasurement(("r1", 1), ("r0", 99), ORIGIN, 1, 1, "waiting"),
        ],
        [],
    )
    files = write_estimate(tmp_path, estimate)
    assert sorted(files) == sorted(tmp_path.iterdir()) and len(files) == 4
    saved = read_results(tmp_path)
    assert (saved.graph.ids.tolist(), saved.report.rejected) == (sorted(ids), [tuple(ids[1:])])
    assert read_trajectory(tmp_path / "r1.tum").stamps.tolist() == [10, 11]


def test_an_export_leaves_a_slipped_step_out_of_its_cost(tmp_path):
    keyframes = [MapPose(x, None, (x, 0, 0, 0, 0, 0, 1)) for x in range(3)]
    steps = [
        MapMeasurement(("r0", x), ("r0", x + 1), (metres, 0, 0, 0, 0, 0, 1), 1.0, 1.0, "trusted")
        for x, metres in enumerate((1, 5))
    ]
    estimate = Estimate("r0", "r0", False, keyframes, {}, steps, [])
    for slipped in [], [(1, 2)]:
        write_estimate(tmp_path, estimate, slipped)
        report = read_results(tmp_path).report
        assert (report.slipped, report.rejected, report.cost > 1) == (slipped, [], not slipped)


@pytest.mark.parametrize("count", [1, 2, 9])
def test_a_straight_line_is_aligned_by_its_orientations(count):
    line = pose.from_xy_yaw([[index, 0, 0] for index in range(count)])
    assert pose_errors(samples.true_poses()[5] @ line, line).max() < 1e-6
