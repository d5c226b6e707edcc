"""Trajectories, one pose a line: TUM (stamp x y z qx qy qz qw) and KITTI (a 3x4 matrix)."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agent.formats import weights
from agent.formats.g2o import spaced
from agent.formats.numbers import Places, checked_poses, is_number, parse_rows
from agent.formats.part import Part
from agent.formats.text import read_lines
from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.errors import BadInput
from protocol.graph.measurements import Measurements
from protocol.team.inputs import MAX_COORDINATE
from protocol.team.settings import OdometrySettings

_TUM_WIDTH, _KITTI_WIDTH = 8, 12
_TUM_HEADER = ["tx", "ty", "tz", "qx", "qy", "qz", "qw"]


@dataclass(frozen=True)
class Trajectory:
    poses: Floats
    stamps: Floats | None
    """Ascending. KITTI has none."""

    @property
    def stamps_or_count(self) -> Floats:
        return np.arange(float(len(self.poses))) if self.stamps is None else self.stamps


def read_trajectory(path: Path) -> Trajectory:
    lines = [(number, _blank_separated(line)) for number, line in read_lines(path)]
    if lines and _is_tum_header(lines[0][1]):
        del lines[0]
    if not lines:
        raise BadInput(f"{path}: has no poses")
    places = Places(path, [number for number, _ in lines])
    width = len(lines[0][1].split())
    if width not in (_TUM_WIDTH, _KITTI_WIDTH):
        raise BadInput(f"{places.at(0)}: has {width} fields, where TUM has 8 and KITTI 12")
    _, values = parse_rows(places, [row for _, row in lines], 0, width)
    if width == _KITTI_WIDTH:
        return Trajectory(_kitti_poses(places, values.reshape(-1, 3, 4)), None)
    places.require(np.abs(values[:, 0]) <= 1e19, "the stamp is beyond 1e19")
    order = np.argsort(values[:, 0], kind="stable")
    return Trajectory(checked_poses(places, values[:, 1:])[order], values[order, 0])


def starts_with_pose(path: Path) -> bool:
    line = _blank_separated(next(read_lines(path), (0, ""))[1])
    return _is_tum_header(line) or sum(map(is_number, line.split()[:3])) == 3


def _blank_separated(line: str) -> str:
    line = line.partition("#")[0].replace(";", " ").replace('"', "").rstrip(", ")
    # Commas separate the fields, unless blanks already do: then they are decimal.
    if len(line.split()) < _TUM_WIDTH or ", " in line:
        return line.replace(",", " ")
    return line


def _is_tum_header(line: str) -> bool:
    names = line.lower().split()
    columns = [name if len(name) > 1 else f"t{name}" for name in names[1:]]
    return columns == _TUM_HEADER and not is_number(names[0])


def _kitti_poses(places: Places, matrices: Floats) -> Floats:
    near = np.abs(matrices).max(axis=(1, 2)) <= MAX_COORDINATE / 2
    places.require(near, f"the pose has a number beyond {MAX_COORDINATE / 2:g}")
    rotation = pose.nearest_rotation(matrices[:, :, :3])
    error = np.abs(rotation - matrices[:, :, :3]).max(axis=(1, 2))
    places.require(error < 0.1, "the matrix's first three columns are not a rotation")
    return pose.from_parts(rotation, matrices[:, :, 3])


def read_odometry(path: Path) -> Part:
    """Each pose as a keyframe, tied to the one before with the default weights of odometry."""
    trajectory = read_trajectory(path)
    poses, stamps = trajectory.poses, trajectory.stamps
    ids = np.arange(len(poses))
    ones, defaults = np.ones(len(ids) - 1), OdometrySettings()
    steps = pose.between(poses[:-1], poses[1:])
    kappa, tau = defaults.kappa * ones, defaults.tau * ones
    return Part(
        path,
        False,
        Measurements(ids[:-1], ids[1:], steps, kappa, tau, ones > 0),
        weights.from_weights(kappa, tau, planar=False),
        vertices=ids,
        vertex_poses=poses,
        vertex_stamps=stamps,
        measurement_stamps=None if stamps is None else stamps[1:],
        marks_trusted=True,
    )


def tum_lines(stamps: Floats, poses: Floats) -> Iterator[str]:
    for row in np.column_stack([stamps, pose.to_xyz_xyzw(poses)]):
        yield f"{spaced(row)}\n"
