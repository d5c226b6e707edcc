"""Feeds a robot one of the public logs of odometry and object detections, and scores its map."""

import numpy as np

from protocol.graph import pose
from protocol.team.inputs import Odometry, Sighting
from tests.protocol.team.lone import Lone

FRAMES_A_FEED = 50


def settle(lone, *inputs):
    refusals = lone.feed(*inputs)
    for _ in range(1000):
        if lone.status().settled:
            return refusals
        lone.feed()
    raise AssertionError("the robot does not settle")


def score_log(folder, settings=None):
    """For each label: how many objects, and the best-supported one's metres and degrees off.

    Errors are medians, over the log, of the object's pose in the camera.
    """
    odometry = np.loadtxt(folder / "odom.txt")
    detections = {
        path.name.removesuffix("_det.txt"): np.loadtxt(path).tolist()
        for path in sorted(folder.glob("*_det.txt"))
    }
    lone, inputs = Lone(settings), []
    for frame, (stamp, *vector) in enumerate(odometry.tolist(), 1):
        inputs.append(Odometry(stamp, tuple(vector)))
        seen = ((label, rows[frame - 1][1:]) for label, rows in detections.items())
        inputs += [Sighting(label, tuple(at), stamp=stamp) for label, at in seen if any(at)]
        if frame % FRAMES_A_FEED == 0 or frame == len(odometry):
            assert not settle(lone, *inputs)
            inputs = []
    estimate = lone.estimate()
    keyframes = pose.from_xyz_xyzw([keyframe.pose for keyframe in estimate.keyframes])
    cameras = np.array([keyframes[k] @ at for k, at in map(lone.robot.locate, odometry[:, 0])])
    scores = {}
    for label in detections:
        objects = [item for item in estimate.objects if item.label == label]
        best = max(objects, key=lambda item: item.sightings)
        truth = pose.from_xyz_xyzw(np.loadtxt(folder / f"{label}_gt.txt")[:, 1:])
        errors = pose.between(truth, pose.between(cameras, pose.from_xyz_xyzw(best.pose)))
        off = np.median(pose.distance(errors)), np.degrees(np.median(pose.angle(errors)))
        scores[label] = (len(objects), *off)
    return scores
