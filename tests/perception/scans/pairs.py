"""Real 3D scans, each made into a place of its own."""

import numpy as np

from agent.formats.scan_inputs import read_scan_log
from perception.scans.body_scan import in_body
from perception.scans.keyframe import Keyframe
from perception.scans.local_map import local_map
from perception.scans.packing import pack, unpack
from perception.scans.verification import UNAIDED, register
from protocol.graph import pose


def read_points(file):
    (scan,) = read_scan_log(file)
    return np.frombuffer(scan.points, "<f4").reshape(-1, 3)


def place_of(points, body_T_sensor=None):
    """As another robot would get it."""
    mount = np.eye(4) if body_T_sensor is None else body_T_sensor
    keyframe = Keyframe(0.0, *in_body(points, mount), np.eye(4))
    return unpack(pack(local_map(keyframe, [keyframe])))


def offsets(count, metres=5.0):
    """Yaws all round, each with a shift in another direction."""
    turns = np.arange(count) / count * 2 * np.pi + 0.1
    return pose.from_xy_yaw(np.c_[metres * np.cos(3 * turns), metres * np.sin(3 * turns), turns])


def registered(points, target, offset):
    """target_T_sensor, or None, with the scan turned and shifted by the offset."""
    fit = register(place_of(points, offset), target)
    return fit.target_T_source @ offset if fit and fit.meets(UNAIDED) else None
