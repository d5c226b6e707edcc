import gzip
import math

import numpy as np
import pytest

from agent.formats.scan_inputs import holds_scans, read_scan_log, read_scan_team
from protocol.graph.errors import BadInput
from tests.agent.formats.scan_samples import CARMEN_LOGS, flaser, odom, rawlaser, robotlaser
from tests.data import DATA, needs_data


@pytest.fixture
def log(tmp_path):
    def read(*lines):
        (tmp_path / "a.clf").write_text("".join(lines))
        return read_scan_log(tmp_path / "a.clf")

    return read


def test_flaser_takes_the_odometry_and_never_the_corrected_pose(log):
    first, second = log(CARMEN_LOGS[0])
    assert (first.ranges, first.range_max) == ((1.5, 2.5, 81.9), pytest.approx(49.99))
    assert (second.stamp, second.odometry, second.mount) == (2.5, (1.5, 0.5, 0.25), (0.25, 0, 0))


@pytest.mark.parametrize(
    ("beams", "parameter", "start", "step"),
    [
        (180, "", -90, 1),
        (181, "", -90, 1),
        (360, "", -90, 0.5),
        (361, "resolution 1.0", -90, 0.5),
        (401, "resolution 0.25", -50, 0.25),
        (481, "fov 240", -120, 0.5),
        (181, f"fov {math.pi / 2}", -45, 0.5),
    ],
)
def test_flaser_angles(log, beams, parameter, start, step):
    (scan,) = log(f"PARAM laser_front_laser_{parameter} nohost 0\n", flaser([1.0] * beams))
    assert np.degrees([scan.angle_min, scan.angle_increment]) == pytest.approx([start, step])
    assert scan.range_max == 80


def test_order_odd_ranges_and_empty_scans_are_kept(log):
    scans = log(flaser(["nan", "inf", 2], stamp=5), "SYNC a\n", flaser([], stamp=4))
    first, second = scans
    assert np.array_equal(first.ranges, [np.nan, np.inf, 2], equal_nan=True)
    assert (first.stamp, second.stamp, second.ranges) == (5, 4, ())
    assert first.odometry is first.mount is None and "no odometry" in scans.notes[0]


def test_robotlaser_gives_the_mount_and_stands_for_its_flaser(log):
    north = math.pi / 2
    _, scan = log(
        flaser([7, 7]),
        robotlaser([1, 2], (0.2, 0, 0), (0, 0, 0)),
        flaser([7, 7]),
        robotlaser([3, 4], (1, 1.2, north), (1, 1, north), reach=120),
    )
    assert (scan.ranges, scan.angle_min, scan.angle_increment) == ((3, 4), -2, 0.25)
    assert scan.odometry == (1, 1, north) and scan.mount == pytest.approx((0.2, 0, 0))
    assert scan.range_max == pytest.approx(119.99)


def test_a_corrected_laser_pose_is_no_mount(log):
    scans = log(*(robotlaser([1], (2 * x, 0, 0), (x, 0, 0)) for x in range(9)))
    assert next(iter(scans)).mount is None and "corrected log" in scans.notes[0]


def test_rawlaser_takes_odom_between_its_lines(log):
    scans = log(CARMEN_LOGS[2], odom("x", 0, 4.0), rawlaser([1], 9.0))
    inside, outside = scans
    assert inside.odometry == pytest.approx((0.1, 0, 0.05)) and outside.odometry is None
    assert "line 5: 'x' is not a number" in scans.notes[0]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ("FLASER 3 1 2", "needs 14 fields, but has 4; is it cut short?"),
        ("FLASER", "cut short"),
        ("FLASER 99999 1", "over the limit of 20,000"),
        ("FLASER -1 1", "not a number of beams"),
        (flaser([1, "1.2.3"]), "'1.2.3' is not a number"),
        (flaser([1], ("nan", 0, 0)), "not a finite number"),
        (flaser([1], stamp=1e30), "the stamp is beyond"),
    ],
)
def test_a_bad_line_is_refused_alone(log, bad, cause):
    first, refusal, last = log(flaser([1]), bad.strip() + "\n", flaser([2]))
    assert "a.clf, line 2: " in refusal and cause in refusal
    assert (first.ranges, last.ranges) == ((1,), (2,))


def test_a_log_with_no_scans_is_refused(log, tmp_path):
    with pytest.raises(BadInput, match="has no laser scans"):
        log(odom(0, 0, 1))
    assert holds_scans(tmp_path / "a.clf")


def test_a_log_is_cut_into_runs_from_one_reading(tmp_path):
    path = tmp_path / "any name"
    path.write_bytes(gzip.compress("".join(flaser([1], stamp=at) for at in range(8)).encode()))
    assert holds_scans(path)
    with pytest.raises(BadInput, match="its 8 scans cannot be cut into 9"):
        read_scan_team(path, 9)
    team = read_scan_team(path, 3)
    path.unlink()
    stamps = {name: [scan.stamp for scan in run] for name, run in team.items()}
    assert stamps == {"r0": [0, 1], "r1": [2, 3], "r2": [4, 5, 6, 7]}
    assert [len(run.notes) for run in team.values()] == [1, 0, 0]


@pytest.mark.parametrize(
    ("name", "count", "ahead", "no_return"),
    [("fr079", 4934, -0.04, 81.91), ("aces", 7374, 0, 50), ("fr-clinic", 6917, 0.22, 81.83)],
)
@needs_data("laser/{name}.clf.gz")
def test_public_logs(name, count, ahead, no_return):
    log = read_scan_log(DATA / f"laser/{name}.clf.gz")
    assert log.count == count
    for scan in log.read(1000, 1100):
        assert scan.mount == pytest.approx((ahead, 0, 0), abs=1e-4) and scan.odometry
        assert no_return - 2 < scan.range_max < no_return
