"""Teams made of the public laser logs, and their maps against the references."""

import numpy as np
from msgspec.structs import replace

from agent.formats.scan_inputs import read_scan_team
from agent.formats.scan_log import ScanLog
from agent.results.accuracy import pose_errors
from protocol.graph import pose

RIGHT = 0.5, np.radians(5)
"""How near the reference a closure must be. The references are other systems' maps."""


def in_a_frame_of_its_own(log, seed):
    frame = pose.from_xy_yaw(np.random.default_rng(seed).uniform(-1, 1, 3) * [100, 100, np.pi])

    def read(start, stop):
        for scan in log.read(start, stop):
            moved = pose.to_xy_yaw(frame @ pose.from_xy_yaw(scan.odometry))
            yield replace(scan, odometry=tuple(moved.tolist()))

    return ScanLog(log.count, read)


def cut(data, name, robots=3):
    logs = read_scan_team(data / "laser" / f"{name}.clf.gz", robots)
    return {robot: in_a_frame_of_its_own(log, at) for at, (robot, log) in enumerate(logs.items())}


def read_tum(*files):
    """Poses by stamp, in the files' order."""
    rows = np.vstack([np.loadtxt(file) for file in files])
    return dict(zip(rows[:, 0].round(4).tolist(), pose.from_xyz_xyzw(rows[:, 1:]), strict=True))


def rmse(poses, reference):
    pairs = [(at, reference[stamp]) for stamp, at in poses.items() if stamp in reference]
    return float(np.sqrt(np.mean(pose_errors(*np.swapaxes(pairs, 0, 1))[0] ** 2)))


def relation_error(poses, file):
    rows = np.loadtxt(file)
    first, second = (np.array([poses[each] for each in rows[:, end].round(4)]) for end in (0, 1))
    errors = pose.between(pose.from_xy_yaw(rows[:, [2, 3, 7]]), pose.between(first, second))
    return float(pose.distance(errors).mean())


def reference_at(stamps, poses, reference):
    """From the nearest scan of the reference, in the order of `poses`, by the motion from there."""
    order = {stamp: row for row, stamp in enumerate(poses)}
    known = [stamp for stamp in poses if stamp in reference]
    rows = np.array([order[stamp] for stamp in known])
    nearest = [known[np.abs(rows - order[stamp]).argmin()] for stamp in stamps]
    steps = (pose.between(poses[near], poses[at]) for near, at in zip(nearest, stamps, strict=True))
    return np.array([reference[near] @ step for near, step in zip(nearest, steps, strict=True)])
