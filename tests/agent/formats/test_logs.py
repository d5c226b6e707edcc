"""JRL, the tunnels' CSV, and trajectories."""

import json

import numpy as np
import pytest

from agent.formats.feeds import odometry_inputs, robot_inputs
from agent.formats.inputs import read_dataset
from agent.formats.trajectory import read_trajectory
from protocol.graph.errors import BadInput
from protocol.team.inputs import Keyframe
from tests.agent.formats import samples
from tests.agent.formats.samples import assert_same, jrl_key, save, spaced


@pytest.mark.parametrize("planar", [True, False])
def test_a_log_holds_the_same_graph_as_its_g2o(tmp_path, planar):
    log = read_dataset(save(tmp_path / "a.jrl", samples.jrl(planar)))
    plain = read_dataset(save(tmp_path / "a.g2o", samples.g2o(planar, jrl_key)))
    assert log.graph.robots == ("a", "b")
    for column, values in vars(log.graph.measurements).items():
        np.testing.assert_allclose(values, getattr(plain.graph.measurements, column), atol=1e-9)
    np.testing.assert_allclose(log.information, plain.information, atol=1e-9)
    np.testing.assert_allclose(log.truth.poses, samples.true_poses(planar), atol=1e-12)
    assert log.graph.by_row[log.truth.outliers].source.tolist() == [0]
    assert log.keyframe_stamps.tolist() == list(range(12))
    assert "robot a, entry 0: PriorFactor" in log.notes[0]


def test_labels_and_truth_change_nothing_that_a_robot_is_fed(tmp_path):
    log = samples.jrl()
    labelled = read_dataset(save(tmp_path / "a.jrl", log))
    del log["groundtruth"], log["outlier_factors"]
    bare = read_dataset(save(tmp_path / "a.jrl", log))
    inputs = robot_inputs(bare, "b")
    assert bare.truth is None and inputs == robot_inputs(labelled, "b")
    assert [stamp for stamp, _ in inputs] == sorted(stamp for stamp, _ in inputs)
    assert inputs[0] == (6.0, Keyframe(jrl_key(6), 6.0))
    assert inputs[1][1].source_robot == "a"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"covariance": [0.0] * 36}, "robot b, entry 2: `covariance` has no inverse"),
        ({"covariance": [1.0]}, "robot b, entry 2: `covariance` does not have 36"),
        ({"covariance": (-np.eye(6)).ravel().tolist()}, "entry 2: the translation weight"),
        ({"measurement": {"rotation": [1, 0, 0]}}, "entry 2: needs key1, key2 and a whole pose"),
        ({"key1": "first"}, r"is not a JRL log: .*key1"),
        ({"type": "BetweenFactorPose2"}, "mixes 2D and 3D"),
    ],
)
def test_a_bad_factor_is_named(tmp_path, change, cause):
    log = samples.jrl()
    log["measurements"]["b"][2]["measurements"][0].update(change)
    with pytest.raises(BadInput, match=cause):
        read_dataset(save(tmp_path / "a.jrl", log))


def test_a_log_cut_short_says_so(tmp_path):
    with pytest.raises(BadInput, match=r"line \d+: the file is cut short"):
        read_dataset(save(tmp_path / "a.jrl", json.dumps(samples.jrl(), indent=1)[:9000]))


def test_a_csv_gives_keys_weights_and_odometry(tmp_path):
    graph = read_dataset(save(tmp_path / "a.csv", samples.csv())).graph
    table = graph.measurements
    assert graph.robots == ("r0", "r1")
    assert graph.ids.tolist() == [jrl_key(index) for index in range(12)]
    assert (set(table.kappa), set(table.tau), table.trusted.sum()) == ({10000}, {100}, 10)
    np.testing.assert_allclose(table.source_T_target[0], samples.edges()[0][2], atol=1e-12)


def each_row(change):
    return lambda content: "\n".join(change(line.split(",")) for line in content.splitlines())


SPREADSHEETS = {
    "semicolons": lambda content: content.replace(",", ";").replace(".", ","),
    "tabs": lambda content: content.replace(",", "\t"),
    "reordered": each_row(lambda cells: ",".join(reversed(cells))),
    "quoted": each_row(lambda cells: ",".join(f'"{cell.replace(".", ",")}"' for cell in cells)),
    "empty columns": each_row(lambda cells: "\t".join(["", *cells, "", ""])),
    "title": lambda content: f"2024 tunnels, day 2,,,\nsep=,\n,,,\n{content},,,,\n",
    "capitals": lambda content: content.upper().replace("_", " "),
    "words for flags": lambda content: content.replace(",100,1,", ",100,TRUE,"),
}


@pytest.mark.parametrize("saved", SPREADSHEETS)
def test_a_csv_reads_the_same_from_any_spreadsheet(tmp_path, saved):
    clean = read_dataset(save(tmp_path / "a.csv", samples.csv()))
    assert_same(read_dataset(save(tmp_path / "b.csv", SPREADSHEETS[saved](samples.csv()))), clean)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("kappa,", "", "line 1: the header has no column `kappa`"),
        (",10000,", ",0,", "line 2: the rotation weight is zero or negative"),
        (",10000,", ",,", "line 2: `kappa` is empty"),
        (",10000,", ",10000,5,", "line 2: has 16 cells, not 15"),
        (",10000,", ',"10,000",', "line 2: '10,000' may be"),
        (",10000,100,1,1", "", "line 2: has 11 cells, not 15; is it cut short"),
        ("\n0,0,0,1,", "\n0,0,99,1,", "line 2: robots are numbered from 0 to 51"),
    ],
)
def test_a_bad_row_is_named(tmp_path, old, new, cause):
    with pytest.raises(BadInput, match=cause):
        read_dataset(save(tmp_path / "a.csv", samples.csv().replace(old, new, 1)))


def in_columns(header, order, delimiter=",", stamp=str):
    rows = [line.split() for line in samples.tum().splitlines()]
    cells = [[stamp(float(row[0])), *row[1:], "a b"] for row in rows]
    return "\n".join([header, *(delimiter.join(row[at] for at in order) for row in cells)])


W_FIRST = [0, 1, 2, 3, 7, 4, 5, 6]
KIMERA = "#timestamp_kf,x,y,z,qw,qx,qy,qz"
EUROC = "#timestamp [ns], " + ", ".join(
    [*(f"p_RS_R_{axis} [m]" for axis in "xyz"), *(f"q_RS_{axis} []" for axis in "wxyz"), "v_RS_R_x"]
)
TRAJECTORIES = {
    "w first.csv": in_columns(KIMERA, W_FIRST),
    "euroc.csv": in_columns(EUROC, [*W_FIRST, 1]),
    "comment.txt": in_columns("# run 2\n# format: time (s) x y z qw qx qy qz", W_FIRST, " "),
    "sheet.csv": in_columns("Run 2,,\nnote,TZ,ty,tx,time,qx,qy,qz,qw", [8, 3, 2, 1, 0, 4, 5, 6, 7]),
    "empty rows.csv": samples.tum().replace(" ", ",").replace("\n", ",,\n,,,,\n"),
    "tum.txt": samples.tum(),
    "header.txt": f"timestamp tx ty tz qx qy qz qw\n{samples.tum()}",
    "commas.csv": samples.tum().replace(" ", ","),
    "decimal commas.txt": samples.tum().replace(".", ","),
    "semicolons.csv": samples.tum().replace(".", ",").replace(" ", ";"),
    "reversed.tum": "\n".join(reversed(samples.tum().splitlines())),
    "kitti.txt": "\n".join(spaced(*matrix[:3]) for matrix in samples.true_poses()),
}


@pytest.mark.parametrize("name", TRAJECTORIES)
def test_a_trajectory_is_odometry(tmp_path, name):
    path = save(tmp_path / name, TRAJECTORIES[name])
    np.testing.assert_allclose(read_trajectory(path).poses, samples.true_poses(), atol=1e-12)
    graph = read_dataset(path).graph
    assert graph.measurements.trusted.all() and len(graph.measurements) == 11
    assert graph.costs(samples.true_poses()).sum() == pytest.approx(0, abs=1e-12)
    assert odometry_inputs(path)[2].stamp == (2.0 if "kitti" in name else 101.0)


def test_stamps_in_nanoseconds_become_seconds(tmp_path):
    content = in_columns(KIMERA, W_FIRST, stamp=lambda at: str(int((1665776900 + at) * 10**9)))
    stamps = read_trajectory(save(tmp_path / "gt.csv", content)).stamps
    assert stamps[:2] == pytest.approx([1665777000, 1665777000.5], abs=1e-6)


def test_a_spreadsheets_error_is_no_comment(tmp_path):
    for content in (samples.csv().replace("\n0,", "\n#REF!,"), samples.tum() + "#N/A" + " 1" * 7):
        with pytest.raises(BadInput, match=r"line \d+: '#(REF!|N/A)' is not a"):
            read_dataset(save(tmp_path / "a.csv", content))


def test_measurements_with_stamps_are_no_trajectory(tmp_path):
    rows = [f"{samples.CSV_HEADER},stamp", *(f"{row},5" for row in samples.csv_rows())]
    clean = read_dataset(save(tmp_path / "a.csv", samples.csv()))
    assert_same(read_dataset(save(tmp_path / "b.csv", "\n".join(rows))), clean)


def test_a_matrix_that_is_no_rotation_is_refused(tmp_path):
    with pytest.raises(BadInput, match=r"line 1: .* not a rotation"):
        read_trajectory(save(tmp_path / "a.txt", "1 2 3 4 5 6 7 8 9 10 11 12"))
