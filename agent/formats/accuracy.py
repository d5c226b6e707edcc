"""How far poses are from the truth, after one rigid alignment."""

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats

_TIE_BREAK = 1e-9


def pose_errors(poses: Floats, truth: Floats) -> tuple[Floats, Floats]:
    """Each pose's error in metres and in radians, once the positions fit the truth best."""
    here, there = poses[:, :3, 3], truth[:, :3, 3]
    covariance = (there - there.mean(axis=0)).T @ (here - here.mean(axis=0))
    # Positions on one line leave the turn about it open: the orientations then decide.
    turns = np.einsum("nij,nkj->ik", truth[:, :3, :3], poses[:, :3, :3]) / len(poses)
    rotation = pose.nearest_rotation(
        covariance + _TIE_BREAK * (1 + np.abs(covariance).max()) * turns
    )
    truth_T_frame = pose.from_parts(rotation, there.mean(axis=0) - rotation @ here.mean(axis=0))
    errors = pose.between(truth, truth_T_frame @ poses)
    return pose.distance(errors), pose.angle(errors)
