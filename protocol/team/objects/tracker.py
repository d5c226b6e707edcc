"""A Kalman filter over the body and the objects seen lately. It serves association alone.

The solver gives the map but no covariance, and only now and then. A gate needs both at every
sighting. Errors are small motions applied on the left, in the tracker's own coordinates (the
invariant filter of Barrau and Bonnabel): the difference between two errors is then all that a
sighting measures, wherever the estimates stand, and the filter does not grow overconfident.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.team.objects import uncertainty
from protocol.team.objects.shape import Shape

BODY = 0
"""The key of the keyframe that the tracker stands at. Objects' keys are their negative ids."""
_JITTER = 1e-12 * np.eye(6)


@dataclass(frozen=True)
class Mismatch:
    """How far each of some objects is from where it was expected, in its own coordinates."""

    residuals: Floats
    covariances: Floats
    """Of the residuals, without the noise of a sighting."""


class Tracker:
    def __init__(self) -> None:
        self.keys = [BODY]
        self._poses = pose.identity(1)
        self._covariance = np.zeros((6, 6))

    def between(self, a: int, b: int) -> Floats:
        return pose.between(self._poses[self.keys.index(a)], self._poses[self.keys.index(b)])

    def distances(self, key: int, others: Sequence[int]) -> Floats:
        positions = self._poses[[self.keys.index(each) for each in (key, *others)], :3, 3]
        return np.asarray(np.linalg.norm(positions[1:] - positions[0], axis=1))

    def move(self, old_T_new: Floats, covariance: Floats) -> None:
        self._poses[0] = self._poses[0] @ old_T_new
        self._covariance[:6, :6] += uncertainty.carried(self._poses[0], covariance)

    def add(self, key: int, base: int, base_T_object: Floats, covariance: Floats) -> None:
        """Start to track an object, known only by where it is from `base`."""
        placed = self._poses[self.keys.index(base)] @ base_T_object
        span = self._span(base)
        shared = self._covariance[span]
        own = shared[:, span] + uncertainty.carried(placed, covariance)
        self._covariance = np.block([[self._covariance, shared.T], [shared, own]])
        self._poses = np.concatenate([self._poses, placed[None]])
        self.keys.append(key)

    def drop(self, key: int) -> None:
        span = self._span(key)
        self._covariance = np.delete(np.delete(self._covariance, span, axis=0), span, axis=1)
        self._poses = np.delete(self._poses, self.keys.index(key), axis=0)
        self.keys.remove(key)

    def compare(
        self, keys: Sequence[int], base: int, base_T_object: Floats, shape: Shape
    ) -> Mismatch:
        """Test each object against one that stands at `base_T_object`."""
        rows, at = [self.keys.index(key) for key in keys], self.keys.index(base)
        object_T_tracker = pose.inverse(self._poses[rows])
        errors = shape.nearest(object_T_tracker @ self._poses[at] @ base_T_object, np.eye(4))
        turns = Rotation.from_matrix(errors[:, :3, :3]).as_rotvec()
        blocks = self._covariance.reshape(len(self.keys), 6, len(self.keys), 6)
        apart = (
            blocks[rows, :, rows] + blocks[at, :, at] - blocks[rows, :, at] - blocks[at, :, rows]
        )
        return Mismatch(
            np.concatenate([errors[:, :3, 3], turns], axis=1),
            uncertainty.carried(object_T_tracker, apart) + _JITTER,
        )

    def correlation(self, first: tuple[int, int], second: tuple[int, int]) -> Floats:
        """The covariance between the residuals of two comparisons, each a key and a base."""
        return np.asarray(self._measure(*second, self._measure(*first, self._covariance).T).T)

    def update(self, key: int, base: int, residual: Floats, noise: Floats) -> None:
        """Take a residual of `compare` as measured."""
        cross = self._measure(key, base, self._covariance)
        innovation = self._measure(key, base, cross.T) + noise + _JITTER
        gain = np.linalg.solve(innovation, cross).T
        shrunk = self._covariance - gain @ cross
        self._covariance = 0.5 * (shrunk + shrunk.T)
        self._poses = _cayley((gain @ residual).reshape(-1, 6)) @ self._poses

    def _measure(self, key: int, base: int, matrix: Floats) -> Floats:
        """The Jacobian of a comparison, times a matrix."""
        to_object = uncertainty.adjoint(pose.inverse(self._poses[self.keys.index(key)]))
        return np.asarray(to_object @ (matrix[self._span(key)] - matrix[self._span(base)]))

    def _span(self, key: int) -> slice:
        start = 6 * self.keys.index(key)
        return slice(start, start + 6)


def _cayley(motions: Floats) -> Floats:
    """Rigid motions that agree with the exponential to second order."""
    half = np.zeros((len(motions), 4, 4))
    half[:, :3, :3] = pose.cross_matrices(motions[:, 3:] / 2)
    half[:, :3, 3] = motions[:, :3] / 2
    return np.asarray(np.linalg.solve(np.eye(4) - half, np.eye(4) + half))
