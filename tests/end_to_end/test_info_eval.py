import json
import subprocess
import sys

import numpy as np
import pytest

from tests.agent.formats import samples
from tests.agent.formats.samples import save, spaced


def covey(*arguments, code=0):
    command = [sys.executable, "-m", "agent", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    return done.stderr if code else done.stdout


def test_info_counts_what_a_file_holds_and_says_what_is_suspect(tmp_path):
    extra = f"VERTEX_TRACKXYZ 50 0 0 0\n{samples.edge_line(20, 21, np.eye(4))}\n"
    path = save(tmp_path / "a.g2o", samples.g2o() + extra)
    info = json.loads(covey("info", path, "--robots", 2, "--json"))
    assert (info["keyframes"], info["measurements"], info["connected_parts"]) == (14, 16, 2)
    assert info["robots"][0] == {
        "name": "r0", "keyframes": 7, "separators": 4, "odometry": 6, "loop_closures": 1,
        "shared": 4, "neighbours": ["r1"],
    }  # fmt: skip
    shown = covey("info", path)
    assert "line 28: VERTEX_TRACKXYZ left out" in shown and "in 2 pieces" in shown


def test_info_and_solve_both_warn_of_weights_far_apart(tmp_path):
    weights = " ".join(map(str, (1e15 * np.eye(6))[np.triu_indices(6)]))
    heavy = f"EDGE_SE3:QUAT 11 12 1 0 0 0 0 0 1 {weights}\n"
    path = save(tmp_path / "a.g2o", samples.g2o() + heavy)
    assert "may miss the optimum" in covey("info", path)
    covey("solve", path, "--method", "gauss-newton", "--out", tmp_path / "out")
    notes = json.loads((tmp_path / "out" / "report.json").read_text())["notes"]
    assert any("may miss the optimum" in note for note in notes)


def test_info_refuses_a_broken_file_in_one_line(tmp_path):
    message = covey("info", save(tmp_path / "a.g2o", samples.g2o()[:-60]), code=2)
    assert message.count("\n") == 1 and "line 27" in message and "cut short" in message


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    log = save(folder / "a.jrl", samples.jrl())
    covey("solve", log, "--method", "gauss-newton", "--out", folder / "out")
    return folder


def test_eval_agrees_with_evo(solved):
    pytest.importorskip("evo")
    from evo.core import metrics, sync
    from evo.tools.file_interface import read_tum_trajectory_file

    rows = np.loadtxt(samples.tum().splitlines())
    rows[:, 0] = np.arange(12) + np.tile([0.004, -0.004, 0.004, 0.3], 3)
    truth = save(solved / "truth.txt", "\n".join(map(spaced, rows)))
    ours = json.loads(covey("eval", solved / "out" / "b.tum", truth, "--json"))

    files = truth, solved / "out" / "b.tum"
    reference, estimate = sync.associate_trajectories(*map(read_tum_trajectory_file, files))
    estimate.align(reference)
    assert ours["poses"] == estimate.num_poses == 4
    for name, relation in (
        ("ate_metres", "translation_part"),
        ("are_degrees", "rotation_angle_deg"),
    ):
        error = metrics.APE(metrics.PoseRelation[relation])
        error.process_data((reference, estimate))
        assert ours[name] == pytest.approx(error.get_statistic(metrics.StatisticsType.rmse))


def test_eval_matches_a_team_by_id_or_by_stamp(solved, tmp_path):
    by_id = json.loads(covey("eval", solved / "out", solved / "a.jrl", "--json"))
    assert by_id["poses"] == 12 and 0.001 < by_id["ate_metres"] < 0.1
    for robot in "ab":
        save(tmp_path / f"{robot}.tum", (solved / "out" / f"{robot}.tum").read_text())
    by_stamp = json.loads(covey("eval", tmp_path, solved / "a.jrl", "--json"))
    assert by_stamp["robots"]["b"] == pytest.approx(by_id["robots"]["b"])
    assert "(team)     12   0.0000" in covey("eval", solved / "out", solved / "out" / "team.g2o")
    elsewhen = save(tmp_path / "later.txt", samples.tum())
    assert "no poses in common" in covey("eval", tmp_path / "a.tum", elsewhen, code=2)
