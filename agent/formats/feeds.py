"""A file's content as the inputs that each robot's front end would have given."""

from collections import Counter
from pathlib import Path

import numpy as np

from agent.formats.dataset import Dataset
from agent.formats.trajectory import read_trajectory
from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints
from protocol.team.inputs import Input, Keyframe, Measurement, Odometry


def robot_inputs(dataset: Dataset, robot: str) -> list[tuple[float | None, Input]]:
    """A robot's keyframes and the measurements that it made, in order of stamp if there are any."""
    index = dataset.graph.robots.index(robot)
    own = np.flatnonzero(dataset.graph.owner == index)
    made = np.flatnonzero(dataset.maker == index)
    keyframes = zip(dataset.graph.ids[own].tolist(), _at(dataset.keyframe_stamps, own), strict=True)
    inputs: list[tuple[float | None, Input]] = [
        (stamp, Keyframe(keyframe, stamp)) for keyframe, stamp in keyframes
    ]
    stamps = _at(dataset.measurement_stamps, made)
    inputs += zip(stamps, _measurements(dataset, index, made), strict=True)
    if dataset.measurement_stamps is not None:
        # Stable, so a keyframe stays ahead of the measurements of its stamp.
        inputs.sort(key=lambda stamped: stamped[0] or 0.0)
    return inputs


def odometry_inputs(path: Path) -> list[Odometry]:
    """A trajectory as raw odometry. KITTI has no stamps, so its poses are a second apart."""
    trajectory = read_trajectory(path)
    vectors = pose.to_xyz_xyzw(trajectory.poses).tolist()
    return list(map(Odometry, trajectory.stamps_or_count.tolist(), map(tuple, vectors)))


def _at(stamps: Floats | None, rows: Ints) -> list[float | None]:
    return [None] * len(rows) if stamps is None else list(stamps[rows].tolist())


def _measurements(dataset: Dataset, robot: int, rows: Ints) -> list[Measurement]:
    graph = dataset.graph
    table = graph.measurements[rows]
    names = [None if index == robot else name for index, name in enumerate(graph.robots)]
    to_vectors = pose.to_xy_yaw if graph.planar else pose.to_xyz_xyzw
    seen: Counter[tuple[object, ...]] = Counter()
    measurements = []
    for source, target, vector, kappa, tau, source_robot, target_robot, trusted in zip(
        table.source.tolist(),
        table.target.tolist(),
        map(tuple, to_vectors(table.source_T_target).tolist()),
        table.kappa.tolist(),
        table.tau.tolist(),
        [names[owner] for owner in graph.owner[graph.rows(table.source)].tolist()],
        [names[owner] for owner in graph.owner[graph.rows(table.target)].tolist()],
        table.trusted.tolist(),
        strict=True,
    ):
        values = source, target, vector, kappa, tau
        measurements.append(Measurement(*values, source_robot, target_robot, trusted, seen[values]))
        seen[values] += 1
    return measurements
