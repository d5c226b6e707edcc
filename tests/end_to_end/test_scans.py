"""Scans through the real commands and real daemons."""

import json
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import open3d
import pytest
import yaml
from msgspec.structs import replace
from PIL import Image

from agent.client import BadInput, Keyframe, Odometry, Scan
from agent.results.accuracy import pose_errors
from protocol.graph import pose
from tests.agent.formats.test_bag import record
from tests.agent.formats.test_scan_bags import UPSIDE_DOWN, laser
from tests.data import DATA, needs_data
from tests.end_to_end.lone_daemon import LoneDaemon, eventually
from tests.end_to_end.teams import COVEY
from tests.perception.scans.logs import read_tum, relation_error, rmse
from tests.perception.scans.rooms import BLOCK, scans_along, site_around

SITE = site_around(1)


def covey(*arguments):
    done = subprocess.run([*COVEY, *map(str, arguments)], capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def write_carmen(path, scans):
    lines = []
    for scan in scans:
        ranges = " ".join(f"{min(each, 81.9):.3f}" for each in scan.ranges)
        poses = pose.from_xy_yaw(scan.odometry) @ pose.from_xy_yaw(
            [[scan.mount[0], 0, 0], [0, 0, 0]]
        )
        laser = f"0 0 6.283 {scan.angle_increment} 81.9 0.01 0 {len(scan.ranges)} {ranges} 0"
        at = " ".join(map(str, pose.to_xy_yaw(poses).ravel()))
        lines.append(f"ROBOTLASER1 {laser} {at} 0 0 0 0 0 {scan.stamp} host {scan.stamp}\n")
    path.write_text("".join(lines))
    return path


def distance_to_walls(points):
    """Of points in the site's own coordinates."""
    inside = np.abs(
        SITE.box_T_world[:, None, :2, :2] @ points[:, :, None] + SITE.box_T_world[:, None, :2, 3:]
    )
    return np.abs((inside[..., 0] - SITE.halves[:, None, :2]).max(axis=2)).min(axis=0)


def test_a_swarm_maps_a_folder_of_logs_with_walls_where_they_are(tmp_path):
    (logs := tmp_path / "logs").mkdir()
    one, first = scans_along(BLOCK[:3], SITE)
    other, second = scans_along([(0, 10), (14, 10), (14, 0), (4, 0)], SITE, seed=1)
    write_carmen(logs / "ash.clf", one)
    with write_carmen(logs / "elm.clf", other).open("a") as file:
        file.write("ROBOTLASER1 0 0 6.28")
    done = covey("swarm", logs, "--out", out := tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert f"elm.clf, line {len(other) + 1}" in done.stderr
    report = json.loads((out / "report.json").read_text())
    assert report["frames"] == {"ash": ["ash", "elm"]} and report["robust"]
    poses = [at for robot in ("ash", "elm") for at in read_tum(out / f"{robot}.scans.tum").values()]
    assert pose_errors(np.array(poses), np.concatenate([first, second]))[0].max() < 0.05

    site_T_map = first[0] @ pose.inverse(poses[0])
    grid = yaml.safe_load((out / "grid.yaml").read_text())
    cells = np.argwhere(np.array(Image.open(out / grid["image"]))[::-1] == 0)[:, ::-1]
    cloud = np.asarray(open3d.io.read_point_cloud(str(out / "cloud.ply")).points)
    for points in grid["origin"][:2] + (cells + 0.5) * grid["resolution"], cloud[:, :2]:
        gaps = distance_to_walls(points @ site_T_map[:2, :2].T + site_T_map[:2, 3])
        assert len(gaps) > 1000 and np.quantile(gaps, 0.99) < 0.1


def test_a_daemon_maps_through_the_death_of_its_worker_and_its_own(tmp_path):
    scans, truth = scans_along(BLOCK[:4], SITE)
    thirds = len(scans) // 3, 2 * len(scans) // 3

    def play(part):
        for scan in part:
            daemon.client.feed([Odometry(scan.stamp, scan.odometry)])
            daemon.client.scan(replace(scan, odometry=None, mount=None), wait=True)
        eventually(lambda: not daemon.client.status().scans.waiting)

    with LoneDaemon(tmp_path, "[scans]\nmount = [0.1, 0, 0]") as daemon:
        daemon.start()
        play(scans[: thirds[0]])
        assert "places are not shared" in daemon.covey("status").stdout
        pid = daemon.process.pid
        os.kill(int(Path(f"/proc/{pid}/task/{pid}/children").read_text()), signal.SIGKILL)
        eventually(lambda: daemon.client.status().scans.restarts)
        play(scans[thirds[0] : thirds[1]])
        daemon.process.kill()
        daemon.process.wait()
        daemon.start()
        # All again, as a front end would that does not know how far the daemon got.
        done = daemon.covey("feed", write_carmen(tmp_path / "log.clf", scans))
        assert done.returncode == 0 and f"took {len(scans)} scans" in done.stdout
        assert "come from its scans" in daemon.client.feed([Keyframe(999)])[0].cause

        status = eventually(lambda: (now := daemon.client.status()).settled and now)
        assert len(status.sessions) == 1 and status.scans.places and not status.warnings
        assert daemon.covey("export", "--out", tmp_path / "map").returncode == 0
        poses = np.array(list(read_tum(tmp_path / "map" / "r0.scans.tum").values()))
        assert pose_errors(poses, truth)[0].max() < 0.05
        now = daemon.client.pose()
        body = pose.from_xyz_xyzw(now.frame_T_odometry) @ pose.from_xy_yaw(scans[-1].odometry)
        assert now.localised and pose.distance(pose.between(body, poses[-1])) < 0.1

        assert covey("export", tmp_path, "--out", tmp_path / "team").returncode == 0
        grids = [(tmp_path / each / "grid.pgm").read_bytes() for each in ("map", "team")]
        assert grids[0] == grids[1]
        assert daemon.covey("backup", tmp_path / "copy.db").returncode == 0
        kept = list(daemon.client.kept_scans(poses=True))
    with LoneDaemon(tmp_path / "other", f'store = "{tmp_path / "copy.db"}"') as copy:
        assert list(copy.start().client.kept_scans(poses=True)) == kept


def test_a_daemon_names_what_is_wrong_with_a_scan(tmp_path):
    with LoneDaemon(tmp_path) as daemon, daemon.start().connect() as raw:
        degrees = {"stamp": 0, "ranges": [1] * 180, "angle_min": -90, "angle_increment": 1}
        assert "must be radians" in raw.ask({"type": "scan", "scan": degrees})["error"]
        assert (
            "float32" in raw.ask({"type": "scan", "scan": {"stamp": 0, "points": "AAAA"}})["error"]
        )
        daemon.client.feed([Keyframe(0)])
        # Longer than an ordinary line may be.
        with pytest.raises(BadInput, match="names its keyframes"):
            daemon.client.scan(Scan.from_points(0.0, np.ones((100_000, 4))))


@needs_data("laser/aces.clf.gz", "laser/aces.reference.tum", "laser/aces.relations")
def test_the_bare_corridors_of_a_real_building_merge(tmp_path):
    done = covey("solve", DATA / "laser" / "aces.clf.gz", "--robots", 3, "--out", tmp_path)
    assert done.returncode == 0 and "1 frame" in done.stdout
    poses = read_tum(*sorted(tmp_path.glob("*.scans.tum")))
    assert rmse(poses, read_tum(DATA / "laser" / "aces.reference.tum")) <= 0.30
    assert relation_error(poses, DATA / "laser" / "aces.relations") <= 0.06
    assert json.loads((tmp_path / "report.json").read_text())["bytes_sent"] < 7374 * 180 * 4 / 10


def test_scans_without_a_return_fail_the_run_and_leave_no_earlier_map(tmp_path):
    scans, _ = scans_along([(0, 0), (4, 0)], SITE)
    log = write_carmen(tmp_path / "log.clf", scans)
    out = tmp_path / "out"
    assert covey("solve", log, "--out", out).returncode == 0
    assert (out / "grid.pgm").exists()
    write_carmen(log, [replace(each, ranges=(81.9,) * 240) for each in scans])
    done = covey("solve", log, "--out", out)
    assert done.returncode == 1 and "are their ranges metres" in done.stderr
    assert not (out / "grid.pgm").exists()


def test_a_bag_of_an_upside_down_lidar_is_solved_and_fed(tmp_path):
    scans, truth = scans_along([(8, 0), (14, 0), (14, 4)], SITE)
    with record(path := tmp_path / "bag") as bag:
        bag.tf("/tf_static", 1, "base_link", "laser", 0.1, UPSIDE_DOWN)
        for scan in scans:
            x, y, yaw = scan.odometry
            at = {
                "position": {"x": x, "y": y},
                "orientation": {"z": np.sin(yaw / 2), "w": np.cos(yaw / 2)},
            }
            stamp, angles = (
                scan.stamp + 1,
                {"angle_min": 0.0, "angle_increment": -scan.angle_increment},
            )
            bag.add(
                "/odom",
                "nav_msgs/Odometry",
                stamp,
                "odom",
                child_frame_id="base_link",
                pose={"pose": at},
            )
            laser(bag, stamp, scan.ranges, **angles)
    assert covey("solve", path, "--out", tmp_path / "solved").returncode == 0
    with LoneDaemon(tmp_path / "robot") as daemon:
        # As ever, a daemon that is not set up for scans gets the odometry.
        assert "--scan-topic feeds them" in daemon.start().covey("feed", path).stderr
        picked = daemon.client.status().keyframes
        assert picked and daemon.client.status().scans.state == "off"
        assert (
            f"took {len(scans)} scans" in daemon.covey("feed", path, "--scan-topic", "/scan").stdout
        )
        daemon.covey("export", "--out", tmp_path / "fed")
    for folder in "solved", "fed":
        poses = np.array(list(read_tum(tmp_path / folder / "r0.scans.tum").values()))
        assert pose_errors(poses, truth)[0].max() < 0.05
