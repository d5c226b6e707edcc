from pathlib import Path

import numpy as np
import pytest

from agent.formats.inputs import read_dataset
from protocol.graph import pose
from tests.data import DATA, needs_data
from tests.end_to_end.teams import run_team, vertices, write_grid

SCENARIOS = Path(__file__).parents[2] / "configs" / "scenarios"
TWO_PAIRS = "".join(
    f"EDGE_SE2 {source} {source + 1} 1 0 0.1 1 0 0 1 0 1\n" for source in (0, 1, 2, 4, 5, 6)
)


@needs_data("grids/4robots")
def test_dgs_on_the_authors_grid_reports_the_cost_of_the_poses_it_writes(tmp_path):
    source = DATA / "grids/4robots"
    done, report = run_team("solve", source, tmp_path, "--method", "dgs", "--eta", 0.1)
    assert done.returncode == 0 and report["converged"]
    assert report["two_stage_cost"] == pytest.approx(5.6095, rel=1e-3)
    assert report["cost"] < 1.025 * 5.6095
    assert report["epochs"] == 1 and 2 <= report["rounds"] <= 10
    assert report["bytes_sent"] > 0 and report["rejected"] == []
    written = pose.from_xyz_xyzw(vertices(tmp_path)[:, 1:])
    assert read_dataset(source).graph.costs(written).sum() == pytest.approx(report["cost"])
    assert len(list(tmp_path.glob("*.tum"))) == 4
    assert str(tmp_path / "map.png") in done.stdout


def test_divergence_is_reported_and_never_written_as_nan(tmp_path):
    source, out = write_grid(tmp_path / "grid.g2o", 9), tmp_path / "out"
    done, report = run_team("solve", source, out, "--robots", 9, "--method", "jor", "--gamma", 1.9)
    assert done.returncode == 1 and "diverged" in done.stderr
    assert report["converged"] is False
    assert np.isfinite(report["cost"]) and np.isfinite(vertices(out)).all()


@needs_data("graphs/kitti_02.g2o")
def test_a_stall_is_not_called_convergence(tmp_path):
    source = DATA / "graphs/kitti_02.g2o"
    done, report = run_team("solve", source, tmp_path, "--robots", 5, "--method", "dgs", "--eta", 9)
    assert done.returncode == 1 and "stalled" in done.stderr
    assert report["cost"] > 2 * 108.351 and not report["converged"]


@pytest.mark.parametrize("method", ["accelerated", "gauss-newton"])
def test_robots_that_share_nothing_stay_in_their_own_frames(tmp_path, method):
    (source := tmp_path / "pairs.g2o").write_text(TWO_PAIRS)
    done, report = run_team("solve", source, tmp_path / "out", "--robots", 4, "--method", method)
    assert done.returncode == 0 and report["cost"] < 1e-9
    assert report["frames"] == {"r0": ["r0", "r1"], "r2": ["r2", "r3"]}
    assert "2 separate frames" in report["notes"][0] and "2 separate frames" in done.stdout


def test_a_robust_scenario_is_scored_against_its_truth_and_labels(tmp_path):
    done, report = run_team("solve", SCENARIOS / "bad-radio.toml", tmp_path, "--robust")
    assert done.returncode == 0 and len(report["frames"]) == 1
    assert report["error"]["metres"] < 0.5
    assert report["outliers"]["precision"] > 0.8 and report["outliers"]["recall"] > 0.8
    assert report["cost_measurements"] == report["measurements"] - len(report["rejected"])
    assert "kept" in done.stdout


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (None, [], "in.g2o"),
        (TWO_PAIRS.replace("0.1", "nan", 1), [], "line 1"),
        (TWO_PAIRS, ["--method", "sor", "--gamma", 2], "--gamma"),
        (TWO_PAIRS, ["--replay", 30], "needs stamps"),
    ],
    ids=["missing", "nan", "gamma", "replay"],
)
def test_bad_input_gets_one_line_and_writes_nothing(tmp_path, text, flags, message):
    if text:
        (tmp_path / "in.g2o").write_text(text)
    done, _ = run_team("solve", tmp_path / "in.g2o", tmp_path / "out", *flags)
    assert done.returncode == 2 and not (tmp_path / "out").exists()
    assert message in done.stderr and len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize(
    ("name", "text"), [("team.g2o", TWO_PAIRS), ("r0.tum", "0 0 0 0 0 0 0 1\n1 1 0 0 0 0 0 1\n")]
)
def test_the_input_is_never_written_over(tmp_path, name, text):
    (source := tmp_path / name).write_text(text)
    done, _ = run_team("solve", source, tmp_path)
    assert done.returncode == 2 and "would write over" in done.stderr
    assert source.read_text() == text
