"""CARMEN logs: the front laser's scans, with the odometry and the mount that the log gives."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from agent.formats.carmen_lines import LASERS, Laser, parse_laser, parse_odometry, parse_parameter
from agent.formats.file_start import file_start
from agent.formats.odometry_series import OdometrySeries
from agent.formats.scan import Scan
from agent.formats.scan_log import ScanLog
from agent.text.reading import content, read_lines
from protocol.graph import pose
from protocol.graph.errors import BadInput
from protocol.team.inputs import PoseVector

SICK_REACH, SICK_CODES_END = 80.0, 82.0  # Metres. Between them lie a SICK's codes for no return.
RANGE_STEP = 0.01  # Metres, as logs round. A range of 0, or of the maximum, is no return.
MIN_CEILING = 20.0  # Metres. Nearer, beams side by side may well hit one wall at one range.
SAMPLE_LINES = 300  # Spread over the log, to find what holds for all of it.
MOUNT_SPREAD = 0.05  # Metres or radians. Rounding moves a fixed mount far less.
SWEEPS = (math.radians(99), math.radians(271))  # From a SICK's narrow mode to a Hokuyo's.

_LASER = re.compile(rf"^[ \t]*({'|'.join(LASERS)})[ \t]+\d", re.M)
_MESSAGE = re.compile(r"\s*(PARAM|ODOM|SYNC|TRUEPOS|[FR]LASER|(RAW|ROBOT)?LASER\d|NMEA\S*)\s")
_GRAPH = re.compile(r"^[ \t\ufeff]*(VERTEX|EDGE)", re.M | re.I)

Lines = list[tuple[int, str]]


def is_carmen(path: Path) -> bool:
    start = file_start(path)
    if _GRAPH.search(start):  # g2o files may carry ROBOTLASER1 lines.
        return False
    if _LASER.search(start):
        return True
    lines = [line for line in start.split("\n")[:-1] if content(line).strip()]
    return 2 * sum(_MESSAGE.match(line) is not None for line in lines) > len(lines) > 0


def read_carmen(path: Path) -> ScanLog:
    """The file is read once and held as text. A line is parsed when its scan is asked for."""
    messages: dict[str, Lines] = {tag: [] for tag in (*LASERS, "ODOM", "PARAM")}
    for number, line in read_lines(path):
        tag = next(iter(line.split(None, 1)), "")
        if tag in messages:
            messages[tag].append((number, line))
    tag = _fullest(messages)
    if not messages[tag]:
        raise BadInput(f"{path}: has no laser scans: no FLASER, ROBOTLASER1 or RAWLASER1 line")
    log = _Log(path, messages[tag], messages["PARAM"])
    log.find_odometry(messages["ODOM"])
    return ScanLog(len(messages[tag]), log.read, tuple(log.notes))


def _fullest(messages: dict[str, Lines]) -> str:
    """The most telling message, unless another has over twice its scans."""
    most = max(len(messages[tag]) for tag in LASERS)
    placed = [tag for tag in LASERS[:2] if messages[tag]]
    return next(
        (tag for tag in placed if 2 * len(messages[tag]) >= most),
        max(placed or LASERS, key=lambda tag: len(messages[tag])),
    )


class _Log:
    def __init__(self, path: Path, lines: Lines, parameters: Lines) -> None:
        self.notes: list[str] = []
        self._path, self._lines = path, lines
        self._parameters = dict(filter(None, (parse_parameter(line) for _, line in parameters)))
        sample = list(_sound(lines[:: len(lines) // SAMPLE_LINES + 1]))
        self._mount = self._measured_mount(sample) or self._stated_mount()
        self._ceiling = self._find_ceiling(sample)
        self._moves = False
        self._series: OdometrySeries | None = None

    def find_odometry(self, odometry: Lines) -> None:
        poses = (laser.robot_pose for laser in _sound(self._lines))
        first = next(poses, None)
        self._moves = first is not None and any(each != first for each in poses)
        if self._moves:
            return
        rows = []
        for number, line in odometry:
            try:
                rows.append(parse_odometry(line))
            except ValueError as error:
                fault = f"{self._path}, line {number}: {error}"
        if len(rows) < len(odometry):
            self.notes.append(f"{fault} (bad ODOM lines left out: {len(odometry) - len(rows)})")
        if any(row[1:] != rows[0][1:] for row in rows):
            table = np.array(rows)
            self._series = OdometrySeries(table[:, 0], pose.from_xy_yaw(table[:, 1:]))
        else:
            self.notes.append(f"{self._path}: has no odometry that moves, so scans stand in for it")

    def read(self, first: int, end: int) -> Iterator[Scan | str]:
        for number, line in self._lines[first:end]:
            try:
                yield self._scan(parse_laser(line))
            except ValueError as error:
                yield f"{self._path}, line {number}: {error}"

    def _scan(self, laser: Laser) -> Scan:
        angle_min, increment = laser.angles or self._angles(len(laser.ranges))
        return Scan(
            laser.stamp,
            laser.ranges,
            angle_min,
            increment,
            RANGE_STEP,
            min(self._reach(laser), self._ceiling - RANGE_STEP),
            mount=self._mount,
            odometry=self._odometry(laser),
        )

    def _odometry(self, laser: Laser) -> PoseVector | None:
        if self._series is None:
            return laser.robot_pose if self._moves else None
        found = self._series.at(laser.stamp)
        return found and (found[0], found[1], 2 * math.atan2(found[5], found[6]))

    def _reach(self, laser: Laser) -> float:
        stated = laser.max_range or self._parameters.get("robot_front_laser_max", 0.0)
        if stated <= RANGE_STEP or SICK_REACH <= stated <= SICK_CODES_END:
            return SICK_REACH
        return stated - RANGE_STEP

    def _angles(self, beams: int) -> tuple[float, float]:
        """FLASER has none. With an even number of beams, the last of the sweep was dropped."""
        steps = max(beams - beams % 2, 1)
        sweep = self._laser_parameter("fov")
        sweep = math.radians(sweep) if sweep > math.tau + 0.01 else sweep
        increment = math.radians(self._laser_parameter("resolution"))
        # Parameters often stay at their defaults, so one that does not fit the beams is ignored.
        low, high = (sweep - 2 * increment, sweep + 2 * increment) if sweep > 0 else SWEEPS
        if increment > 0 and low <= increment * steps <= high:
            return -increment * steps / 2, increment
        sweep = sweep if sweep > 0 else math.pi
        return -sweep / 2, sweep / steps

    def _laser_parameter(self, what: str) -> float:
        names = f"laser_front_laser_{what}", f"laser_laser1_{what}"
        return next((self._parameters[name] for name in names if name in self._parameters), 0.0)

    def _stated_mount(self) -> PoseVector | None:
        names = [f"robot_frontlaser_{part}offset" for part in ("", "side_", "angular_")]
        if not any(name in self._parameters for name in names):
            return None
        return tuple(self._parameters.get(name, 0.0) for name in names)

    def _measured_mount(self, sample: Sequence[Laser]) -> PoseVector | None:
        pairs = [(each.robot_pose, each.laser_pose) for each in sample if each.laser_pose]
        if not np.array(pairs).any():
            return None
        mounts = pose.between(*pose.from_xy_yaw(np.array(pairs).swapaxes(0, 1)))
        middle = mounts[np.argsort(pose.distance(mounts))[len(mounts) // 2]]
        errors = pose.between(middle, mounts)
        if np.median(np.maximum(pose.distance(errors), pose.angle(errors))) > MOUNT_SPREAD:
            self.notes.append(
                f"{self._path}: the laser's pose drifts from the robot's, as in a corrected log, "
                "so it does not tell the mount"
            )
            return None
        return tuple(pose.to_xy_yaw(middle).tolist())

    def _find_ceiling(self, sample: Sequence[Laser]) -> float:
        """Some logs write no return as a round range of their own, and do not say so."""
        ranges = np.concatenate([[], *(each.ranges for each in sample)])
        top = float(ranges.max(initial=0.0, where=np.isfinite(ranges)))
        at_top = ranges == top
        if top < MIN_CEILING or not (at_top[:-2] & at_top[1:-1] & at_top[2:]).any():
            return math.inf
        if top <= self._reach(sample[0]):
            self.notes.append(f"{self._path}: its ranges stop at {top:g} m, taken as no return")
        return top


def _sound(lines: Lines) -> Iterator[Laser]:
    for _, line in lines:
        with suppress(ValueError):
            yield parse_laser(line)
