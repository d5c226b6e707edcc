"""The linear least-squares problems of both stages, and their factorisation.

Unknowns have the shape (rows, size, columns). The columns share one matrix.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse

from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.pose import PLANAR_AXES, cross_matrices

# Just above rounding: it keeps the pivots of a matrix that is singular in theory positive.
_DAMPING = 1e-14
# An unknown with less on the diagonal is in no factor. It gets a pivot of 1, and so stays put.
_UNMEASURED = 1e-250


@dataclass(frozen=True)
class System:
    """Minimise the sum over measurements of |jacobian . (source's, target's) + error|^2."""

    rows: int
    ends: Ints
    """(measurements, 2)"""
    jacobians: Floats
    """(measurements, 2, errors, size)"""
    errors: Floats
    """(measurements, errors, columns)"""

    def __getitem__(self, which: Mask) -> "System":
        return System(self.rows, self.ends[which], self.jacobians[which], self.errors[which])

    @property
    def size(self) -> int:
        return int(self.jacobians.shape[-1])

    def zeros(self) -> Floats:
        return np.zeros((self.rows, self.size, self.errors.shape[-1]))

    def unknowns(self, rows: Mask) -> Ints:
        """Where the rows stand in the matrix."""
        return np.flatnonzero(np.repeat(rows, self.size))

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        return block_matrix(self.jacobians, self.ends, self.rows)

    @cached_property
    def transposed(self) -> sparse.csr_array:
        return self.jacobian.T.tocsr()

    def costs(self, values: Floats) -> Floats:
        errors = (self.jacobians @ values[self.ends]).sum(axis=1) + self.errors
        return np.asarray(np.square(errors).sum(axis=(1, 2)))

    def times(self, values: Floats) -> Floats:
        product = self.transposed @ (self.jacobian @ values.reshape(-1, values.shape[-1]))
        return np.asarray(product).reshape(values.shape)

    @cached_property
    def _gradient(self) -> Floats:
        gradient = self.transposed @ self.errors.reshape(-1, self.errors.shape[-1])
        return np.asarray(gradient).reshape(self.zeros().shape)

    def residual(self, values: Floats) -> Floats:
        """Of the normal equations. It is whole at rows whose measurements are all here."""
        return -self._gradient - self.times(values)


def block_matrix(blocks: Floats, places: Ints, rows: int) -> sparse.csr_array:
    """A band for each first index, with `blocks[i, j]` under the unknowns of row `places[i, j]`."""
    count, across, height, size = blocks.shape
    starts = across * np.arange(count + 1, dtype=np.int32)
    parts = blocks.reshape(-1, height, size), places.ravel().astype(np.int32), starts
    matrix = sparse.bsr_array(parts, shape=(count * height, rows * size)).tocsr()
    matrix.eliminate_zeros()
    return matrix.copy()  # Without the room that the zeros took.


class Cholesky:
    """Solves for the `free` rows, with the others held at zero."""

    def __init__(self, system: System, free: Mask):
        self._unknowns = system.unknowns(free)
        if len(self._unknowns):
            transposed = system.transposed[self._unknowns]
            self._solver = qdldl.Solver(_damped_upper(transposed @ transposed.T), upper=True)

    def solve(self, residual: Floats) -> Floats:
        columns = residual.reshape(-1, residual.shape[-1])
        solution = np.zeros_like(columns)
        if len(self._unknowns):
            for column, solved in zip(columns.T, solution.T, strict=True):
                solved[self._unknowns] = self._solver.solve(column[self._unknowns])
        return solution.reshape(residual.shape)


def pivots(diagonal: Floats, damping: Floats | float = 0.0) -> Floats:
    """The diagonal of J'J, made safe for its sparse LDL'. `damping` is a further share to add."""
    return diagonal + np.where(diagonal > _UNMEASURED, (_DAMPING + damping) * diagonal, 1.0)


def _damped_upper(matrix: sparse.csr_array) -> sparse.csc_array:
    diagonal, all_rows = matrix.diagonal(), np.arange(matrix.shape[0], dtype=matrix.indices.dtype)
    rows = np.repeat(all_rows, np.diff(matrix.indptr))
    above = matrix.indices > rows
    places = np.append(rows[above], all_rows), np.append(matrix.indices[above], all_rows)
    return sparse.csc_array((np.append(matrix.data[above], pivots(diagonal)), places), matrix.shape)


def rotation_system(measurements: RelativePoses, rows: int, planar: bool) -> System:
    """The paper's first stage: kappa |Rj - Ri Rij|^2 over any matrices (`motion.relax`)."""
    size, columns = (2, 1) if planar else (3, 3)
    jacobians = np.empty((len(measurements), 2, size, size))
    jacobians[:, 0] = -np.swapaxes(measurements.source_T_target[:, :size, :size], 1, 2)
    jacobians[:, 1] = np.eye(size)
    jacobians *= np.sqrt(measurements.kappa)[:, None, None, None]
    return System(rows, _ends(measurements), jacobians, np.zeros((len(jacobians), size, columns)))


def pose_system(
    measurements: RelativePoses, poses: Floats, planar: bool, placed: bool = True
) -> System:
    """A Gauss-Newton step, from `RelativePoses.linearise`."""
    ends = poses[measurements.source], poses[measurements.target]
    errors, by_end = measurements.linearise(*ends, placed=placed)
    jacobians, roots = np.stack(by_end, axis=1), measurements.sqrt_information()
    kept = PLANAR_AXES if planar else None
    return _weighted(measurements, len(poses), jacobians, errors, roots, kept)


def paper_pose_system(measurements: RelativePoses, poses: Floats, planar: bool) -> System:
    """The paper's second stage, to the letter: errors are taken in the frame's axes."""
    source, target = poses[measurements.source], poses[measurements.target]
    predicted = source @ measurements.source_T_target
    # Errors are the columns of the difference: three of the rotation, then the position.
    errors = np.swapaxes((target - predicted)[:, :3], 1, 2).reshape(-1, 12)
    predicted[:, :3, 3] -= source[:, :3, 3]
    jacobians = np.zeros((len(errors), 2, 12, 6))
    for column in range(3):
        span = slice(3 * column, 3 * column + 3)
        jacobians[:, 0, span, 3:] = cross_matrices(predicted[:, :3, column])
        jacobians[:, 1, span, 3:] = -cross_matrices(target[:, :3, column])
    jacobians[:, :, 9:, :3] = [-np.eye(3), np.eye(3)]
    jacobians[:, 0, 9:, 3:] = cross_matrices(predicted[:, :3, 3])
    weights = np.repeat(np.stack([measurements.kappa, measurements.tau], axis=1), [9, 3], axis=1)
    kept = [0, 1, 3, 4, 9, 10] if planar else None
    return _weighted(measurements, len(poses), jacobians, errors, np.sqrt(weights), kept)


def _weighted(
    measurements: RelativePoses,
    rows: int,
    jacobians: Floats,
    errors: Floats,
    roots: Floats,
    planar_errors: list[int] | None,
) -> System:
    if planar_errors is not None:
        jacobians = jacobians[:, :, planar_errors][..., PLANAR_AXES]
        errors, roots = errors[:, planar_errors], roots[:, planar_errors]
    roots = roots[..., None]
    return System(rows, _ends(measurements), jacobians * roots[:, None], errors[..., None] * roots)


def _ends(measurements: RelativePoses) -> Ints:
    return np.stack([measurements.source, measurements.target], axis=1)
