"""Poses up to an object's symmetry."""

import math
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.symmetry import Symmetry

# The share of kappa that is left where a rotation cannot be seen. The cost has one weight for
# the whole rotation, and it must stay above zero for the object to have a rotation at all.
_UNSEEN_KAPPA = 1e-4


def check_symmetry(symmetry: Symmetry) -> None:
    if not all(abs(math.hypot(*turn) - 1.0) <= 0.1 for turn in symmetry.turns):
        raise ValueError("each of `symmetry.turns` must be a quaternion of length 1")
    if symmetry.axis is not None and not 1e-6 <= math.hypot(*symmetry.axis) <= 1e6:
        raise ValueError("`symmetry.axis` must be a finite direction, not zero")


class Shape:
    """A symmetry, ready to compute with."""

    def __init__(self, symmetry: Symmetry) -> None:
        self.symmetry = symmetry
        self.turns: Floats = Rotation.from_quat([(0, 0, 0, 1), *symmetry.turns]).as_matrix()
        """The identity first."""
        self.axis: Floats | None = None
        self.unseen = np.eye(3) if symmetry.ball else np.zeros((3, 3))
        """Projects a small rotation on the part of it that the shape cannot show."""
        if symmetry.axis is not None and not symmetry.ball:
            self.axis = np.array(symmetry.axis) / math.hypot(*symmetry.axis)
            self.unseen = np.outer(self.axis, self.axis)
        self.freedoms = 6 - round(float(np.trace(self.unseen)))
        """How many degrees of freedom a sighting measures."""
        self.shown = {6: np.eye(3), 5: self.unseen, 3: np.zeros((3, 3))}[self.freedoms]
        """Projects on the object's axes whose direction a sighting shows."""
        self.kappa_share = 1.0 if self.freedoms == 6 else _UNSEEN_KAPPA

    def nearest(self, poses: Floats, references: Floats) -> Floats:
        """Of the poses that look the same as each of `poses`, the nearest to its reference."""
        if self.freedoms == 6 and len(self.turns) == 1:
            return poses
        poses, references = np.broadcast_arrays(poses, references)
        rotations, wanted = poses[..., :3, :3], references[..., :3, :3]
        nearest = poses.copy()
        nearest[..., :3, :3] = rotations @ self._turn(np.swapaxes(rotations, -1, -2) @ wanted)
        return nearest

    def turn_between(self, start: Floats, end: Floats) -> Floats:
        """The rotation of the symmetry, as a pose, that takes one pose nearest to another."""
        return pose.from_parts(self._turn(start[:3, :3].T @ end[:3, :3]), np.zeros(3))

    def _turn(self, wanted: Floats) -> Floats:
        """The rotation of the symmetry that is nearest to each of `wanted`."""
        if self.symmetry.ball:
            return wanted
        wanted = wanted[..., None, :, :]
        options = np.broadcast_to(self.turns, (*wanted.shape[:-3], *self.turns.shape))
        if self.axis is not None:
            options = options @ _nearest_spin(self.axis, np.swapaxes(options, -1, -2) @ wanted)
        best = (options * wanted).sum(axis=(-2, -1)).argmax(axis=-1)
        return np.take_along_axis(options, best[..., None, None, None], axis=-3)[..., 0, :, :]


@lru_cache(maxsize=256)
def shape_of(symmetry: Symmetry | None) -> Shape:
    return Shape(symmetry or Symmetry())


def _nearest_spin(axis: Floats, rotations: Floats) -> Floats:
    # Rodrigues' formula is linear in the angle's sine and cosine, and so is its inner product
    # with a rotation.
    along, cross = np.outer(axis, axis), pose.cross_matrices(axis)
    across = np.eye(3) - along
    sine, cosine = ((part * rotations).sum(axis=(-2, -1)) for part in (cross, across))
    angle = np.arctan2(sine, cosine)[..., None, None]
    return np.asarray(along + np.cos(angle) * across + np.sin(angle) * cross)
