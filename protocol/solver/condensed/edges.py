"""The factors of a summary: relative poses between separators, with full information."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints
from protocol.graph.factors.base import Factors
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.variables import POSE
from protocol.solver.local.linear import System

_NEAR_HALF_TURN = 1e-9
"""Of 1 + trace. The Cayley map has no value at a half turn."""


@dataclass(frozen=True)
class Edges(Factors):
    """The cost is |root . error - offset|^2: docs/method.md, eq. 18. No store holds one as such."""

    RECORD = np.dtype(
        [
            ("source", "<i8"),
            ("target", "<i8"),
            ("source_T_target", "<f8", (4, 4)),
            ("root", "<f8", (6, 6)),
            ("offset", "<f8", (6,)),
        ]
    )
    VARIABLES = (("source", POSE), ("target", POSE))

    source: Ints
    target: Ints
    source_T_target: Floats
    root: Floats
    """The square root of the information, in the target's axes. Its size is 3 in the plane."""
    offset: Floats
    """In deviations. It moves the mean, and leaves the information alone."""

    def linearise(self, *values: Floats) -> tuple[Floats, Sequence[Floats]]:
        """Already whitened. The error is the inverse Cayley map of SE(3): as with the logarithm, a
        turn about any hinge is linear, and its Jacobian is much shorter."""
        source, target = values
        predicted = source @ self.source_T_target
        shift, turn, half = _cayley(pose.between(predicted, target))
        by_turn = half + turn[:, :, None] * turn[:, None] / 4
        local = np.zeros((len(self), 6, 6))
        back = np.swapaxes(predicted[:, :3, :3], 1, 2)
        local[:, :3, :3], local[:, 3:, 3:] = half @ back, by_turn @ back
        local[:, :3, 3:] = pose.cross_matrices(shift / 2) @ local[:, 3:, 3:]
        by_target = self.root @ local[:, self._axes]
        by_source = -by_target
        arms = pose.cross_matrices(target[:, :3, 3] - source[:, :3, 3])
        by_source[..., 3:] += by_target[..., :3] @ arms
        return self._residuals(shift, turn, half), (by_source, by_target)

    def sqrt_information(self) -> Floats:
        return np.ones_like(self.offset)

    def costs(self, *values: Floats) -> Floats:
        source, target = values
        error = pose.between(source @ self.source_T_target, target)
        return np.asarray(np.square(self._residuals(*_cayley(error))).sum(axis=1))

    def isotropic(self) -> RelativePoses:
        """About as stiff, for a chordal start."""
        variances = np.square(np.linalg.inv(self.root)).sum(axis=2)
        turns = np.array(self._axes) >= 3
        kappa, tau = 0.5 / variances[:, turns].mean(axis=1), 1 / variances[:, ~turns].mean(axis=1)
        trusted = np.ones(len(self), np.bool_)
        return RelativePoses(self.source, self.target, self.source_T_target, kappa, tau, trusted)

    @property
    def _axes(self) -> list[int]:
        return list(POSE.axes(planar=self.offset.shape[1] == 3))

    def _residuals(self, shift: Floats, turn: Floats, half: Floats) -> Floats:
        errors = np.hstack([np.einsum("nij,nj->ni", half, shift), turn])[:, self._axes]
        return np.asarray(np.einsum("nij,nj->ni", self.root, errors) - self.offset)


def _cayley(error: Floats) -> tuple[Floats, Floats, Floats]:
    """The shift, the turn w as its axis times 2 tan(angle / 2), and I - [w]x / 2."""
    sines = error[:, [2, 0, 1], [1, 2, 0]] - error[:, [1, 2, 0], [2, 0, 1]]
    turn = 2 * sines / np.maximum(np.einsum("nii->n", error), _NEAR_HALF_TURN)[:, None]
    return error[:, :3, 3], turn, np.eye(3) - pose.cross_matrices(turn / 2)


def adjoints(a_T_b: Floats, planar: bool) -> Floats:
    """Each takes a twist in b to the same twist in a."""
    matrices = np.zeros((len(a_T_b), 6, 6))
    matrices[:, :3, :3] = matrices[:, 3:, 3:] = a_T_b[:, :3, :3]
    matrices[:, :3, 3:] = pose.cross_matrices(a_T_b[:, :3, 3]) @ a_T_b[:, :3, :3]
    axes = POSE.axes(planar)
    return matrices[:, axes][:, :, axes]


def edge_system(edges: Edges, poses: Floats, planar: bool) -> System:
    """A Gauss-Newton step over edges whose ends are rows of `poses`."""
    errors, by_end = edges.linearise(poses[edges.source], poses[edges.target])
    jacobians = np.stack(by_end, axis=1)[..., POSE.axes(planar)]
    ends = np.stack([edges.source, edges.target], axis=1)
    return System(len(poses), ends, jacobians, errors[..., None])
