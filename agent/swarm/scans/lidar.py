"""A scenario's lidar, and the scans and drifting odometry that it gives along a path."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from agent.formats.scan import Scan
from agent.formats.scan_log import ScanLog
from agent.swarm.scans.site import Site
from agent.swarm.scenario import Lidar
from agent.swarm.synthetic import Noise, measure
from agent.swarm.tracks import TruePath
from protocol.graph import pose
from protocol.graph.arrays import Floats

_MOUNT = (0.1, 0.0, 0.7, 0.0, 0.0, 0.0, 1.0)
_PLANAR_REACH, _SPATIAL_REACH = 30.0, 80.0
_RANGE_NOISE = 0.015
"""Metres."""
_ELEVATION = math.radians(15)
"""Up and down, as a VLP-16's."""
_SWAY = np.radians([1.5, 1.0]), np.array([0.9, 1.3])
"""Roll and pitch of a body that carries a 3D lidar, which its odometry misses; and their rates."""
_SCALE_ERROR, _VEER = 1.02, math.radians(0.2)
"""Of the wheels: a factor on distance, and a turn for each metre."""


def true_poses(path: TruePath, stamps: Floats, lidar: Lidar) -> Floats:
    yaws = np.interp(stamps, path.stamps, np.unwrap(pose.to_xy_yaw(path.world_T_body)[:, 2]))
    roll, pitch = (_SWAY[0] * np.sin(_SWAY[1] * stamps[:, None]) * (lidar.beams > 1)).T
    turns = Rotation.from_euler("ZYX", np.c_[yaws, pitch, roll]).as_matrix()
    return pose.from_parts(turns, path.positions_at(stamps) * [1, 1, 0])


def cast_scans(site: Site, path: TruePath, lidar: Lidar, noise: Noise, seed: int) -> ScanLog:
    """`noise` is the odometry's in each metre. It starts at a pose of its own."""
    stamps = np.arange(0.0, path.stamps[-1], 1 / lidar.rate)
    truth = true_poses(path, stamps, lidar)
    odometry = _odometry(
        pose.from_xy_yaw(pose.to_xy_yaw(truth)), noise, np.random.default_rng(seed)
    )
    step = math.tau / (columns := lidar.columns or (360 if lidar.beams == 1 else 900))
    heights = np.linspace(-_ELEVATION, _ELEVATION, lidar.beams) * (lidar.beams > 1)
    up, around = (each.ravel() for each in np.meshgrid(heights, step * np.arange(columns)))
    directions = np.c_[np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
    reach, mount = _PLANAR_REACH if lidar.beams == 1 else _SPATIAL_REACH, pose.from_xyz_xyzw(_MOUNT)

    def read(start: int, stop: int) -> Iterator[Scan]:
        for index in range(start, stop):
            ranges = site.ranges(truth[index] @ mount, directions, reach)
            ranges += np.random.default_rng([seed, index]).normal(0, _RANGE_NOISE, len(ranges))
            stamp, at, hit = float(stamps[index]), tuple(odometry[index]), np.isfinite(ranges)
            if lidar.beams == 1:
                yield Scan(stamp, tuple(ranges.tolist()), 0.0, step, mount=_MOUNT, odometry=at)
            else:
                points = directions[hit] * ranges[hit, None]
                yield Scan.from_points(stamp, points, mount=_MOUNT, odometry=at)

    return ScanLog(len(stamps), read)


def _odometry(truth: Floats, noise: Noise, random: np.random.Generator) -> list[list[float]]:
    rows = np.arange(len(truth) - 1)
    metres = pose.distance(pose.between(truth[:-1], truth[1:]))
    share = math.sqrt(metres.mean()) if len(rows) else 1.0
    each = Noise(noise.degrees * share, noise.metres * share)
    steps = pose.to_xy_yaw(measure(truth, np.c_[rows, rows + 1], each, random, planar=True))
    steps = steps * [_SCALE_ERROR, _SCALE_ERROR, 1] + metres[:, None] * [0, 0, _VEER]
    poses = [pose.from_xy_yaw(random.uniform(-math.pi, math.pi, 3) * [10, 10, 1])]
    for step in pose.from_xy_yaw(steps):
        poses.append(poses[-1] @ step)
    return list(pose.to_xy_yaw(np.array(poses)).tolist())
