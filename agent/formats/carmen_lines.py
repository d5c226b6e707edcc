"""The messages of a CARMEN log, one line each. A bad one raises ValueError with the cause."""

import math
from typing import NamedTuple

from agent.formats.numbers import is_number
from agent.formats.scan import MAX_BEAMS
from protocol.team.inputs import PoseVector, check_pose

LASERS = ("ROBOTLASER1", "FLASER", "RAWLASER1")
"""The front laser's messages, the most telling first."""
_TRAILER = 3  # ipc_timestamp, ipc_hostname, logger_timestamp
_POSES = 6  # The laser's, then the robot's.
_MOTION = (5, 4)  # Speeds, safety distances and the turn axis, which older logs lack.


class Laser(NamedTuple):
    stamp: float
    ranges: tuple[float, ...]
    angles: tuple[float, float] | None = None
    """The first beam's, and the increment."""
    max_range: float | None = None
    laser_pose: PoseVector | None = None
    robot_pose: PoseVector | None = None


def parse_laser(line: str) -> Laser:
    fields = _fields(line)
    if fields[0] == "FLASER":
        end = 2 + _count(fields, 1, "beams")
        _require(fields, end + _POSES + _TRAILER)
        # Its first pose is left out: in a corrected log, that is a SLAM result.
        return Laser(_stamp(fields), _numbers(fields[2:end]), robot_pose=_pose(fields, end + 3))
    end = 9 + _count(fields, 8, "beams")
    tail = end + 1 + _count(fields, end, "remissions")
    start, _, increment, max_range = _finite(fields[2:6])
    poses: tuple[PoseVector | None, ...] = None, None
    if fields[0] == "RAWLASER1":
        _require(fields, tail + _TRAILER)
    else:
        # Without its last field a line is as long as an older log's, but ends in the host.
        lengths = _MOTION if is_number(fields[-1]) else _MOTION[:1]
        _require(fields, *(tail + _POSES + motion + _TRAILER for motion in lengths))
        poses = _pose(fields, tail), _pose(fields, tail + 3)
    return Laser(_stamp(fields), _numbers(fields[9:end]), (start, increment), max_range, *poses)


def parse_odometry(line: str) -> tuple[float, ...]:
    """Stamp, x, y and yaw of an ODOM line."""
    fields = _fields(line)
    _require(fields, 7 + _TRAILER)
    return _stamp(fields), *_pose(fields, 1)


def parse_parameter(line: str) -> tuple[str, float] | None:
    """None unless its value is a number."""
    try:
        _, name, value, *_ = _fields(line)
        return name.lower(), _finite([value])[0]
    except ValueError:
        return None


def _fields(line: str) -> list[str]:
    # CARMEN prints numbers in its user's locale, so a comma is decimal.
    return line.partition(" #")[0].replace(",", ".").replace("\u2212", "-").split()


def _count(fields: list[str], index: int, what: str) -> int:
    if index >= len(fields):
        raise ValueError(f"{fields[0]} ends before its number of {what}; is it cut short?")
    field = fields[index][:40]
    if not (field.isascii() and field.isdigit()):
        raise ValueError(f"{field!r} is not a number of {what}")
    if int(field) > MAX_BEAMS:
        raise ValueError(f"{int(field):,} {what} are over the limit of {MAX_BEAMS:,}")
    return int(field)


def _require(fields: list[str], *lengths: int) -> None:
    if len(fields) not in lengths:
        hint = "; is it cut short?" if len(fields) < lengths[0] else ""
        raise ValueError(f"this {fields[0]} needs {lengths[0]} fields, but has {len(fields)}{hint}")


def _numbers(fields: list[str]) -> tuple[float, ...]:
    try:
        return tuple(map(float, fields))
    except ValueError:
        wrong = next((field for field in fields if not is_number(field)), "")
        raise ValueError(f"{wrong[:40]!r} is not a number") from None


def _finite(fields: list[str]) -> tuple[float, ...]:
    values = _numbers(fields)
    for field, value in zip(fields, values, strict=True):
        if not math.isfinite(value):
            raise ValueError(f"{field[:40]!r} is not a finite number")
    return values


def _pose(fields: list[str], index: int) -> PoseVector:
    vector = _finite(fields[index : index + 3])
    check_pose(vector)
    return vector


def _stamp(fields: list[str]) -> float:
    (stamp,) = _finite([fields[-_TRAILER]])
    if abs(stamp) > 1e19:
        raise ValueError("the stamp is beyond 1e19")
    return stamp
