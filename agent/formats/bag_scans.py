"""A bag's laser or lidar scans, each with its mount from tf and the odometry at its stamp."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from agent.formats.bag import Bag, header_stamp, open_bag
from agent.formats.bag_odometry import odometry_sources, pick_odometry, read_odometry
from agent.formats.bag_scan_messages import from_laser_scan, from_point_cloud
from agent.formats.bag_tf import Frames
from agent.formats.odometry_series import OdometrySeries
from agent.formats.scan import Scan
from agent.formats.scan_log import ScanLog
from protocol.graph import pose
from protocol.graph.errors import BadInput
from protocol.team.inputs import PoseVector

MAX_POSES = 2_000_000  # Of odometry, held in memory: five hours at 100 Hz.
MAX_SCANS = 10_000_000  # A damaged index may claim any number.
MAX_CLOCK_OFFSET = 60.0  # Seconds. Drivers on one clock start nearer together.
PROBED_SCANS = 10  # Searched for one that can be read, which names the sensor's frame.

_LASER, _CLOUD = "sensor_msgs/LaserScan", "sensor_msgs/PointCloud2"
_BODIES = ("base_link", "base_footprint")


def has_scans(path: Path) -> bool:
    with open_bag(path) as bag:
        return bool(bag.topics(_LASER, _CLOUD))


def read_bag_scans(path: Path, topic: str | None = None, scan_topic: str | None = None) -> ScanLog:
    notes: list[str] = []
    with open_bag(path) as bag:
        scans = _pick_scans(bag, scan_topic, notes)
        count = bag.count(scans)
        if count > MAX_SCANS:
            raise BadInput(f"{path}: {scans} has more than the limit of {MAX_SCANS:,} scans")
        convert = from_laser_scan if bag.types[scans] == _LASER else from_point_cloud
        heard = [each for each in bag.stretch(scans, 0, PROBED_SCANS) if each[1] is not None]
        if not heard:
            raise BadInput(f"{path}: the messages of {scans} are damaged")
        sensor, frames = _frame(heard[0][1]), Frames(bag)
        source = _pick_source(bag, topic, frames, sensor)
        odometry = _read_series(bag, source, notes)
        if odometry is not None:
            start, span = header_stamp(heard[0][1].header, heard[0][0]), odometry.span
            if not span[0] - MAX_CLOCK_OFFSET <= start <= span[1]:
                notes.append(
                    f"{path}: {scans} starts at {start:.1f} s, but {source} runs from "
                    f"{span[0]:.1f} to {span[1]:.1f} s; are they on different clocks?"
                )
        mounts = _Mounts(frames, _body(bag, source, frames, sensor))
        if mounts.at(sensor, 0.0) is None:
            notes.append(
                f"{path}: no tf leads from the body's frame {mounts.body!r} to the scans' frame "
                f"{sensor!r}, so the lidar is taken to be at the body's origin, or at a daemon's "
                "scans.mount"
            )

    def place(recorded: float, message: Any) -> Scan:
        if message is None:
            raise ValueError("it is damaged")
        stamp = header_stamp(message.header, recorded)
        mount = mounts.at(_frame(message), stamp)
        at = None if odometry is None else odometry.at(stamp)
        return Scan(stamp, **convert(message), mount=mount, odometry=at)

    def read(first: int, end: int) -> Iterator[Scan | str]:
        # A bag's readers share one file position, so each stream opens its own.
        with open_bag(path) as own:
            for number, record in enumerate(own.stretch(scans, first, end), first + 1):
                try:
                    yield place(*record)
                except ValueError as error:
                    yield f"{path}, {scans}, message {number}: {error}"

    return ScanLog(count, read, tuple(notes))


def scan_topics(bag: Bag) -> list[str]:
    return bag.topics(_LASER, _CLOUD)


def _pick_scans(bag: Bag, asked: str | None, notes: list[str]) -> str:
    """The topic asked for; else the only one, or else the only LaserScan."""
    choices, lasers = scan_topics(bag), bag.topics(_LASER)
    if not choices:
        raise BadInput(f"{bag.path}: has no LaserScan or PointCloud2 among: {', '.join(bag.types)}")
    if asked is not None and (topic := bag.find(asked)) in choices:
        return str(topic)
    if asked is None and len(choices) == 1:
        return choices[0]
    if asked is None and len(lasers) == 1:
        # Clouds beside a laser are mostly a depth camera's, or made from the laser.
        others = ", ".join(bag.topics(_CLOUD))
        notes.append(f"{bag.path}: {lasers[0]} is read; --scan-topic can pick instead: {others}")
        return lasers[0]
    problem = "has several scan topics" if asked is None else f"has no scan topic {asked}"
    raise BadInput(f"{bag.path}: {problem}; give --scan-topic one of: {', '.join(choices)}")


def _frame(message: Any) -> str:
    return str(message.header.frame_id.lstrip("/"))


def _pick_source(bag: Bag, asked: str | None, frames: Frames, sensor: str) -> str | None:
    """As for `covey feed`, but a joint below the body is no odometry, though /tf carries it."""
    if asked is not None or bag.topics("nav_msgs/Odometry"):
        return pick_odometry(bag, asked)
    body = _body(bag, None, frames, sensor)

    def carries_body(source: str) -> bool:
        child = source.partition(":")[2]
        if not child:
            return True
        chain = frames.chain(child, body if body in frames else sensor)
        return frames.moves(child) and chain is not None and not chain[0]

    sources = list(filter(carries_body, odometry_sources(bag)))
    return pick_odometry(bag, None) if len(sources) > 1 else next(iter(sources), None)


def _read_series(bag: Bag, source: str | None, notes: list[str]) -> OdometrySeries | None:
    rows, faults = [], []
    for item in islice(read_odometry(bag, source), MAX_POSES + 1) if source else ():
        if isinstance(item, str):
            faults.append(item)
        else:
            rows.append((item.stamp, *item.pose))
    if len(rows) + len(faults) > MAX_POSES:
        raise BadInput(f"{bag.path}: {source} has more than the limit of {MAX_POSES:,} poses")
    if faults:
        notes.append(f"{bag.path}, {faults[0]} (bad poses left out: {len(faults):,})")
    if not rows:
        notes.append(f"{bag.path}: has no odometry, so scans stand in for it")
        return None
    table = np.array(rows)
    return OdometrySeries(table[:, 0], pose.from_xyz_xyzw(table[:, 1:]))


def _body(bag: Bag, source: str | None, frames: Frames, sensor: str) -> str:
    """The frame that the odometry moves, or else one that ROS's conventions name."""
    if source is not None:
        _, is_tf, child = source.partition(":")
        child = child if is_tf else getattr(bag.first(source), "child_frame_id", "")
        if child:
            return child.lstrip("/")
    namespace = "".join(sensor.rpartition("/")[:2])
    names = [prefix + name for prefix in (namespace, "") for name in _BODIES]
    return next((name for name in names if frames.chain(name, sensor) is not None), _BODIES[0])


class _Mounts:
    def __init__(self, frames: Frames, body: str) -> None:
        self._frames, self.body = frames, body
        self._fixed: dict[str, PoseVector] = {}

    def at(self, sensor: str, stamp: float) -> PoseVector | None:
        """body_T_sensor."""
        if sensor in self._fixed:
            return self._fixed[sensor]
        if (chain := self._frames.chain(self.body, sensor)) is None:
            return None
        top_T_body, top_T_sensor = (self._frames.product(joints, stamp) for joints in chain)
        mount = tuple(pose.to_xyz_xyzw(pose.between(top_T_body, top_T_sensor)).tolist())
        if not any(map(self._frames.moves, chain[0] + chain[1])):
            self._fixed[sensor] = mount
        return mount
