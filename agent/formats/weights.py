"""Information matrices, and the cost's weights that come from them.

A matrix is kept as g2o writes it: the upper triangle row by row, translation before rotation,
6 numbers for a planar measurement and 21 otherwise. Rotation is in radians.
"""

import numpy as np

from agent.formats.numbers import Places
from protocol.graph.arrays import Floats
from protocol.team.inputs import MAX_WEIGHT, MIN_WEIGHT


def to_weights(places: Places, information: Floats) -> tuple[Floats, Floats]:
    """kappa and tau. Only the two diagonal blocks are read, so only they must be sound."""
    with np.errstate(all="ignore"):
        if information.shape[1] == 6:
            xx, xy, _, yy, _, kappa = information.T
            tau = np.where((xx > 0) & (yy > 0), 2 * (xx * yy - xy**2) / (xx + yy), 0.0)
        else:
            tau = 3 / _trace_of_inverse(information[:, [0, 1, 2, 6, 7, 11]])
            kappa = 1.5 / _trace_of_inverse(information[:, 15:])
    check_weights(places, kappa, tau)
    return kappa.copy(), tau


def check_weights(places: Places, kappa: Floats, tau: Floats) -> None:
    for name, weight in (("translation", tau), ("rotation", kappa)):
        places.require(weight > 0, f"the {name} weight is zero or negative in some direction")
        places.require(
            (weight >= MIN_WEIGHT) & (weight <= MAX_WEIGHT),
            f"the {name} weight is outside {MIN_WEIGHT:g} to {MAX_WEIGHT:g}",
        )


def from_weights(kappa: Floats, tau: Floats, planar: bool) -> Floats:
    """The diagonal information that gives these weights."""
    diagonal = [tau, tau, kappa] if planar else [tau] * 3 + [2 * kappa] * 3
    rows, columns = np.triu_indices(len(diagonal))
    information = np.zeros((len(tau), len(rows)))
    information[:, rows == columns] = np.column_stack(diagonal)
    return information


def to_matrices(information: Floats) -> Floats:
    size = 3 if information.shape[1] == 6 else 6
    rows, columns = np.triu_indices(size)
    matrices = np.empty((len(information), size, size))
    matrices[:, rows, columns] = matrices[:, columns, rows] = information
    return matrices


def _trace_of_inverse(triangles: Floats) -> Floats:
    """Of symmetric 3x3 matrices; infinite for those that are not positive definite."""
    xx, xy, xz, yy, yz, zz = triangles.T
    minor_x, minor_y, minor_z = yy * zz - yz**2, xx * zz - xz**2, xx * yy - xy**2
    determinant = xx * minor_x - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    definite = (xx > 0) & (minor_z > 0) & (determinant > 0)
    return np.where(definite, (minor_x + minor_y + minor_z) / determinant, np.inf)
