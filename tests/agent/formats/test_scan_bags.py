import numpy as np
import pytest

from agent.formats.odometry_series import OdometrySeries
from agent.formats.scan_inputs import holds_scans, read_scan_log, read_scan_team
from protocol.graph import pose
from protocol.graph.errors import BadInput
from tests.agent.formats.scan_samples import POINTS
from tests.agent.formats.test_bag import Recorder, record
from tests.data import DATA, needs_data

UPRIGHT, UPSIDE_DOWN = {"w": 1.0}, {"x": 1.0}


def laser(bag, stamp, ranges=(1, 2), topic="/scan", frame="laser", **more):
    fields = {"angle_min": -1.0, "angle_increment": 0.5, "range_max": 30.0, **more}
    arrays = {"ranges": np.array(ranges, np.float32), "intensities": np.zeros(0, np.float32)}
    bag.add(topic, "sensor_msgs/LaserScan", stamp, frame, **fields, **arrays)


def cloud(bag, stamp, topic="/points", **more):
    """Two padded rows of two big-endian points, whose fields differ in type. One is NaN."""
    layout = {"names": list("zxy"), "formats": [">f8", ">f4", ">f4"], "offsets": [1, 9, 15]}
    table = np.zeros(4, np.dtype(layout | {"itemsize": 21}))
    table["x"], table["y"], table["z"] = np.vstack([POINTS, [np.nan] * 3]).T
    data = np.pad(table.view(np.uint8).reshape(2, 42), ((0, 0), (0, 5))).ravel()
    fields = [
        {"name": name, "offset": offset, "datatype": kind, "count": 1}
        for name, offset, kind in (("z", 1, 8), ("x", 9, 7), ("y", 15, 7))
    ]
    shape = {"height": 2, "width": 2, "point_step": 21, "row_step": 47, "is_bigendian": True}
    given = shape | {"fields": fields, "data": data} | more
    bag.add(topic, "sensor_msgs/PointCloud2", stamp, "base_link", **given)


def odometry(bag, stamp, x, child="base_footprint"):
    body = {"pose": {"position": {"x": x}, "orientation": UPRIGHT}}
    bag.add("/odom", "nav_msgs/Odometry", stamp, "odom", child_frame_id=child, pose=body)


def test_scans_have_their_mount_and_odometry(tmp_path):
    with record(tmp_path / "bag") as bag:
        bag.tf("/tf_static", 1, "/base_link", "base_footprint", 0.25, UPRIGHT)
        bag.tf("/tf", 1, "base_link", "/mast", 1.0, UPRIGHT)
        bag.tf("/tf_static", 9, "mast", "laser", 0.5, UPSIDE_DOWN)
        odometry(bag, 1, 0.0)
        laser(bag, 1.25, [np.nan, np.inf, 2], frame="/laser")
        laser(bag, 1.5, [], header={"frame_id": "laser"})
        odometry(bag, 2, 0.4)
        laser(bag, 2.5, angle_increment=0.0)
        laser(bag, 3)
    log = read_scan_log(tmp_path / "bag")
    first, unstamped, refusal, late = log
    assert holds_scans(tmp_path / "bag") and log.notes == ()
    assert np.array_equal(first.ranges, [np.nan, np.inf, 2], equal_nan=True)
    assert (first.angle_min, first.angle_increment, first.range_max) == (-1, 0.5, 30)
    assert first.mount == pytest.approx((1.25, 0, 0, 1, 0, 0, 0))
    assert first.odometry == pytest.approx((0.1, 0, 0, 0, 0, 0, 1)) and late.odometry is None
    assert (unstamped.stamp, unstamped.ranges) == (1.5, ())
    assert "/scan, message 3: `angle_min` and `angle_increment`" in refusal
    runs = read_scan_team(tmp_path / "bag", 2).values()
    assert list(zip(*runs, strict=True))[1] == (unstamped, late)


def test_clouds_in_mcap(tmp_path):
    from rosbags.rosbag2 import StoragePlugin, Writer
    from rosbags.typesys import Stores, get_typestore

    with Writer(tmp_path / "bag", version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        bag = Recorder(writer, get_typestore(Stores.LATEST), ros1=False)
        cloud(bag, 1)
        cloud(bag, 2, height=0)
        cloud(bag, 3, height=3)
        cloud(bag, 4, width=10**6)
        cloud(bag, 5, point_step=18)
    scan, empty, short, large, overlapping = read_scan_log(next(tmp_path.glob("bag/*.mcap")))
    assert scan.points == POINTS.astype("<f4").tobytes() and empty.points == b""
    assert scan.mount == (0, 0, 0, 0, 0, 0, 1) and scan.odometry is None
    assert "cut short" in short and "over the limit" in large and "field y ends past" in overlapping


def test_a_bag_with_no_tf_or_odometry(tmp_path):
    with record(tmp_path / "a.bag") as bag:
        laser(bag, 1)
    log = read_scan_log(tmp_path / "a.bag")
    (scan,) = log
    assert scan.mount is scan.odometry is None and "no odometry" in log.notes[0]
    assert "'base_link' to the scans' frame 'laser'" in log.notes[1]


@pytest.mark.parametrize("moving", [True, False])
def test_tf_is_odometry_only_above_the_body(tmp_path, moving):
    with record(tmp_path / "bag") as bag:
        for stamp in 1, 2:
            bag.tf("/tf", stamp, "base_link", "laser", stamp / 8, UPRIGHT)
            if moving:
                bag.tf("/tf", stamp, "odom", "base_link", stamp / 4, UPRIGHT)
            laser(bag, stamp)
    scans = list(read_scan_log(tmp_path / "bag"))
    assert [scan.mount[0] for scan in scans] == [0.125, 0.25]
    assert (scans[1].odometry[0] == 0.5) if moving else (scans[1].odometry is None)


def test_choosing_the_topic_and_a_folder_of_bags(tmp_path):
    with record(tmp_path / "one.bag") as bag:
        laser(bag, 1)
        cloud(bag, 1)
        odometry(bag, 1000, 0.0)
    with record(tmp_path / "two") as bag:
        cloud(bag, 1, "/left")
        cloud(bag, 1, "/right")
    with record(tmp_path / "none.bag") as bag:
        odometry(bag, 1, 0.0)
    choice, clocks, _ = read_scan_log(tmp_path / "one.bag").notes
    assert "--scan-topic can pick instead: /points" in choice and "different clocks" in clocks
    assert next(iter(read_scan_log(tmp_path / "one.bag", scan_topic="points"))).points
    for asked in None, "/absent":
        with pytest.raises(BadInput, match="give --scan-topic one of: /left, /right"):
            read_scan_log(tmp_path / "two", scan_topic=asked)
    assert holds_scans(tmp_path) and not holds_scans(tmp_path / "none.bag")
    (tmp_path / "two").rename(tmp_path / ".hidden")
    (tmp_path / "other.bag").symlink_to(tmp_path / "one.bag")
    team = read_scan_team(tmp_path, 2)
    assert list(team) == ["one", "other"] and "none.bag: left out" in team["one"].notes[0]


def test_no_odometry_across_a_gap_a_jump_or_a_repeated_stamp():
    stamps = np.array([0, 0.1, 0.2, 0.3, 0.4, 5, 5.1, 9, 9.1, 5.05, 5.15])
    x = np.array([0, 0.1, 0.2, 7.2, 7.3, 7.4, 7.5, 7.6, 7.7, 0, 0.1])
    series = OdometrySeries(stamps, pose.from_xy_yaw(np.column_stack([x, 0 * x, 0 * x])))
    found = [series.at(stamp) for stamp in (0.15, 0.3, 5.02, -1, 0.25, 2, 5.07)]
    assert [each[0] for each in found[:3]] == pytest.approx([0.15, 7.2, 7.42])
    assert found[3:] == [None] * 4


@needs_data("bags/nav2_turtlebot.mcap")
def test_a_public_bag_without_scans():
    assert not holds_scans(DATA / "bags/nav2_turtlebot.mcap")
    with pytest.raises(BadInput, match="has no LaserScan or PointCloud2 among: /odom"):
        read_scan_log(DATA / "bags/nav2_turtlebot.mcap")
