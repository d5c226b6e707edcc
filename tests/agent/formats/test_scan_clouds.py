import gzip
import os
import struct
import subprocess
import sys

import numpy as np
import pytest

from agent.formats.scan_inputs import holds_scans, read_scan_log, read_scan_team
from protocol.graph.errors import BadInput
from tests.agent.formats.scan_samples import CARMEN_LOGS, CLOUDS, POINTS, kitti, pcd
from tests.data import DATA, needs_data

SCAN, LOG = kitti(POINTS), CARMEN_LOGS[0]
GRAPH = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"
TUM = "0 0 0 0 0 0 0 1\n1 0.4 0 0 0 0 0 1\n"
RESULTS = {"team.g2o": GRAPH, "report.json": "{}", "r0.tum": TUM, "cloud.ply": CLOUDS["big.ply"]}


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def under(folder, files):
    return {f"{folder}/{name}": content for name, content in files.items()}


def points(scan):
    return np.frombuffer(scan.points, "<f4").reshape(-1, 3)


@pytest.mark.parametrize("name", CLOUDS)
def test_each_layout_whole_packed_and_cut(tmp_path, name):
    whole = CLOUDS[name]
    write(tmp_path, {name: whole, f"{name}.gz": gzip.compress(whole), f"cut{name}": whole[:-18]})
    for path in tmp_path / name, tmp_path / f"{name}.gz":
        assert holds_scans(path) and np.array_equal(points(*read_scan_log(path)), POINTS)
    (refusal,) = read_scan_log(tmp_path / f"cut{name}")
    assert refusal.startswith(f"{tmp_path}/cut{name}: ")


def test_files_that_open3d_writes(tmp_path):
    open3d = pytest.importorskip("open3d")
    cloud = np.random.default_rng(0).normal(size=(500, 3)).round(1)
    cloud[100:300] = 1.0
    made = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(cloud))
    made.paint_uniform_color([0.1, 0.2, 0.3]).estimate_normals()
    for name in "a.pcd", "a.ply":
        for options in {"write_ascii": True}, {}, {"compressed": True}:
            open3d.io.write_point_cloud(str(tmp_path / name), made, **options)
            assert points(*read_scan_log(tmp_path / name)) == pytest.approx(cloud)


def test_points_that_are_not_finite_and_empty_scans(tmp_path):
    body = b"0 0 0 nan nan nan\n0 0 0 3 1 2\n0 0 0 inf 1 1\n0 0 0 1e300 1 1\n"
    files = {"1.pcd": pcd("ascii", body, 4), "2.pcd": pcd("binary_compressed", b"", 0)}
    organised, empty = read_scan_log(write(tmp_path, files))
    assert points(organised).tolist() == [[1, 2, 3]] and empty.points == b""


def test_nuscenes_is_told_by_its_rings_too(tmp_path):
    cloud = np.random.default_rng(0).normal(size=(64, 5)).astype("<f4")
    cloud[:, 4] = np.arange(64) % 32
    (scan,) = read_scan_log(write(tmp_path, {"a.bin": cloud.tobytes()}))
    assert np.array_equal(points(scan), cloud[:, :3])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("b.bin", SCAN[:-4], "44 bytes are not points of 4 float32"),
        ("b.bin", np.random.default_rng(0).bytes(1600), "not metres"),
        ("b.pcd", pcd("binary", b"", 10**9), "over the limit of 600,000"),
        ("b.pcd", pcd("binary_compressed", struct.pack("<II", 1, 2**31)), "limit of 128 MiB"),
        ("b.pcd", pcd("binary_compressed", struct.pack("<II2B", 2, 81, 64, 9)), "damaged"),
        ("b.pcd", pcd("ascii", b"0 0 0 1 one 1\n", 1), "line 12 has 'one'"),
        ("b.pcd", CLOUDS["text.pcd"].replace(b"z x y", b"r x y"), "no field z"),
        ("b.ply", b"solid cube\n", "not PLY"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_alone(tmp_path, name, content, cause):
    good = next(each for other, each in CLOUDS.items() if other.endswith(name[1:]))
    scan, refusal = read_scan_log(write(tmp_path, {f"a{name[1:]}": good, name: content}))
    assert len(points(scan)) == 3 and name in refusal and cause in refusal


def test_a_file_over_the_limit_is_not_read(tmp_path):
    os.truncate(write(tmp_path, {"a.bin": b""}) / "a.bin", 2**31)
    assert "limit of 128 MiB" in next(iter(read_scan_log(tmp_path)))


@pytest.mark.parametrize(
    ("names", "stamps"),
    [
        ("s2 s10", [0, 0.1]),
        ("0000000000 0000000001", [0, 0.1]),
        ("20240321191800 20240321191801", [0, 0.1]),
        ("1.25 1.5 2", [1.25, 1.5, 2]),
        ("c_1700000000_050000000 c_1700000000_5", [1700000000.000000005, 1700000000.05]),
        ("1700000000_250 1700000000_500", [1700000000.25, 1700000000.5]),
        ("1700000000250 1700000000500", [1700000000.25, 1700000000.5]),
        ("1700000000250000 1700000000500000", [1700000000.25, 1700000000.5]),
        ("1700000000250000000 1700000000500000000", [1700000000.25, 1700000000.5]),
        ("900000000 1000000000", [0.9, 1]),
    ],
)
def test_stamps_from_names(tmp_path, names, stamps):
    log = read_scan_log(write(tmp_path, {f"{name}.bin": SCAN for name in names.split()}))
    assert [scan.stamp for scan in log] == pytest.approx(stamps, abs=1e-6, rel=0)
    assert any("10 Hz" in note for note in log.notes) == (stamps == [0, 0.1])


def test_a_kitti_sequence_with_odometry(tmp_path):
    files = {f"velodyne/{at}.bin": kitti(POINTS + at) for at in (1, 2, 10)}
    files |= {"voxels/1.bin": b"", "calib.txt": "P0: 1", "poses.txt": "1 0 0 7 0 1 0 0 0 0 1 0"}
    write(tmp_path, files | {"times.txt": "5.0e-01\n0.25\n3\n"})
    assert holds_scans(tmp_path) and not any(scan.odometry for scan in read_scan_log(tmp_path))
    write(tmp_path, {"odometry.tum": TUM})
    for path in tmp_path, tmp_path / "velodyne":
        scans = list(read_scan_log(path))
        assert holds_scans(path) and [points(scan)[0, 2] for scan in scans] == [4, 5, 13]
        assert [scan.odometry and scan.odometry[0] for scan in scans] == [0.2, 0.1, None]


def test_listed_stamps(tmp_path):
    times = "2011-09-26 13:02:25.250000000\n2011-09-26 13:02:26\n"
    folder = write(tmp_path / "velodyne_points", {"data/1.bin": SCAN, "timestamps.txt": times})
    log = read_scan_log(tmp_path)
    assert [scan.stamp for scan in log] == [1317042146] and "2 stamps for 1" in log.notes[0]
    write(folder, {"data/0.bin": SCAN})
    assert next(iter(read_scan_log(tmp_path))).stamp == 1317042145.25
    for text, cause in ("1\n", "has 1 stamps for 2 scans"), ("1\nnan\n", "line 2: 'nan' is not"):
        write(folder, {"timestamps.txt": text})
        with pytest.raises(BadInput, match=cause):
            read_scan_log(tmp_path)


def test_a_folder_has_a_log_or_a_subfolder_for_each_robot(tmp_path):
    files = {"My Bot.clf": LOG, "0.txt": LOG, "b/1.bin": SCAN, "b/2.bin": SCAN, "b/map.ply": b""}
    write(tmp_path, files | under("result", RESULTS))
    team = read_scan_team(tmp_path, None)
    assert holds_scans(tmp_path) and list(team) == ["My_Bot", "b", "r0"]
    assert [next(iter(log)).points is None for log in team.values()] == [True, False, True]
    assert "own results" in team["r0"].notes[0] and "1 .ply left out" in team["b"].notes[0]
    with pytest.raises(BadInput, match="holds 3 robots of its own, so it cannot be cut into 2"):
        read_scan_team(tmp_path, 2)
    with pytest.raises(BadInput, match="give one robot's"):
        read_scan_log(tmp_path)
    with pytest.raises(BadInput, match="both for robot 'b'"):
        read_scan_team(write(tmp_path, {"b.log": LOG}), None)


@pytest.mark.parametrize(
    "files",
    [
        RESULTS,
        under("result", RESULTS),
        {"a.g2o": GRAPH, "a.clf": LOG},
        {"a/poses.tum": TUM, "a/1.bin": SCAN, "a/2.bin": SCAN},
        {"a/odometry.tum": TUM, "a/map.ply": CLOUDS["big.ply"]},
        {"a.txt": TUM, "b.txt": GRAPH, "map.ply": CLOUDS["big.ply"]},
    ],
)
def test_folders_of_graphs_and_trajectories_hold_no_scans(tmp_path, files):
    assert not holds_scans(write(tmp_path, files))


def test_nor_do_such_files_by_any_name_nor_a_pipe(tmp_path):
    files = {"a.log": CARMEN_LOGS[1] + GRAPH, "a.bin": GRAPH.encode("utf-16"), "a.ply": TUM}
    os.mkfifo(write(tmp_path, files) / "pipe.clf")
    assert not any(holds_scans(tmp_path / name) for name in (*files, "pipe.clf", "absent.bag"))


def test_rosbags_and_open3d_are_not_imported(tmp_path):
    code = (
        "import sys, pathlib; from agent.formats.scan_inputs import *; "
        "path = pathlib.Path(sys.argv[1]); assert holds_scans(path) and list(read_scan_log(path)); "
        "assert not {'rosbags', 'open3d'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, write(tmp_path, {"a.bin": SCAN})], check=True)


@needs_data("lidar-pairs")
def test_public_clouds():
    folder = DATA / "lidar-pairs"
    scans = list(read_scan_log(folder))
    expected = np.fromfile(folder / "000094.bin", "<f4").reshape(-1, 4)[:, :3]
    assert holds_scans(folder) and len(scans) == 4 and np.array_equal(points(scans[0]), expected)
    assert len(points(*read_scan_log(folder / "source.ply"))) == 69792
