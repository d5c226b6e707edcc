"""Point-to-plane ICP (Chen and Medioni 1991), point-to-line in 2D, with a Geman-McClure kernel.

A step is in the source's own frame: translation, then rotation, with 3 or 6 parts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from perception.scans.clouds import Surface, placed
from perception.scans.scale import Scale
from protocol.graph import pose
from protocol.graph.arrays import Floats

_MOST_STEPS = 12
"""At each width of the kernel."""
_SETTLED = 0.02
"""Of the kernel's width: a step that moves the points less ends the search at that width."""
_REACH = 5.0
"""Kernel widths, past which a point has next to no weight."""
_INLIER = 2.5
"""Times the noise."""
_LEVEL = 0.7
"""The least that the ground's normal points up."""
_CORRELATED = 4.0
"""So many points count as one: neighbours share the errors of their normals and their map."""
_DAMPING = 1e-3
"""Information that keeps a direction still where nothing constrains it."""


@dataclass(frozen=True)
class Prior:
    target_T_source: Floats
    information: Floats


@dataclass(frozen=True)
class Match:
    target_T_source: Floats
    information: Floats
    """From the points alone."""
    overlap: float
    """The share of the source that lies on the target, but for the ground, which fits anywhere."""


def align(
    source: Floats,
    target: Surface,
    guess: Floats,
    scale: Scale,
    widths: Sequence[float],
    prior: Prior | None = None,
) -> Match:
    """`widths` are the kernel's, from coarse to fine, in units of the scale's noise."""
    size = source.shape[1]
    parts = 3 if size == 2 else 6
    at, information, overlap = guess, np.zeros((parts, parts)), 0.0
    if not len(source) or not len(target.points):
        return Match(at, information, overlap)
    lever, damping = float(np.abs(source).mean()) * size, _DAMPING * np.eye(parts)
    weight = scale.noise**-2 / _CORRELATED
    for width in np.multiply(widths, scale.noise):
        for _ in range(_MOST_STEPS):
            moved = placed(at, source)
            reach = _REACH * width + 2 * scale.voxel
            distances, nearest = target.tree.query(moved, distance_upper_bound=reach)
            near = np.flatnonzero(distances < reach)
            normals, nearest = target.normals(nearest[near]), nearest[near]
            errors = np.einsum("ij,ij->i", moved[near] - target.points[nearest], normals)
            jacobian = _jacobian(source[near], normals @ at[:size, :size])
            weighted = jacobian.T * (width**2 / (width**2 + errors**2)) ** 2 * weight
            information, gradient = weighted @ jacobian, weighted @ errors
            system = information + damping
            if prior is not None:
                system += prior.information
                gradient += prior.information @ offset(prior.target_T_source, at, size)
            step = -np.linalg.solve(system, gradient)
            at = at @ _exp(step)
            if math.hypot(*step[:size]) + lever * math.hypot(*step[size:]) < _SETTLED * width:
                break
    gaps = np.where(normals.any(axis=1), np.abs(errors), distances[near] - scale.voxel)
    on = gaps < _INLIER * scale.noise
    level = int(np.count_nonzero(on & (np.abs(normals[:, 2:]) > _LEVEL).any(axis=1)))
    overlap = (int(np.count_nonzero(on)) - level) / max(len(source) - level, 1)
    return Match(at, information, overlap)


def offset(frame_T_a: Floats, frame_T_b: Floats, dimensions: int) -> Floats:
    """The step from a to b."""
    turn = frame_T_a[:3, :3].T @ frame_T_b[:3, :3]
    shift = (frame_T_b[:3, 3] - frame_T_a[:3, 3]) @ frame_T_a[:3, :3]
    if dimensions == 2:
        return np.array([shift[0], shift[1], math.atan2(turn[1, 0], turn[0, 0])])
    return np.concatenate([shift, Rotation.from_matrix(turn).as_rotvec()])


def planar_pose(x: float, y: float, yaw: float) -> Floats:
    """As `pose.from_xy_yaw`, several times faster for a single one."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0, x], [sin, cos, 0, y], [0, 0, 1, 0], [0, 0, 0, 1.0]])


def _jacobian(points: Floats, normals: Floats) -> Floats:
    if points.shape[1] == 3:
        return np.hstack([normals, np.cross(points, normals)])
    turn = points[:, 0] * normals[:, 1] - points[:, 1] * normals[:, 0]
    return np.concatenate([normals, turn[:, None]], axis=1)


def _exp(step: Floats) -> Floats:
    if len(step) == 3:
        return planar_pose(*step)
    return pose.from_parts(Rotation.from_rotvec(step[3:]).as_matrix(), step[:3])
