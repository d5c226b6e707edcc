"""An edge's covariance in a few small integers, which tell little of the path that it stands for.

The integers are those of its Cholesky factor, with the turn first: the entries below the turn then
say where the path hinges, and those of the shift how far it spreads (docs/privacy.md).
"""

import numpy as np

from protocol.graph.arrays import Floats, Ints

STEPS_AN_OCTAVE = 4
"""Of a deviation, which is then right to 9%."""
STEP = 1 / 8
"""Of the other entries, in deviations. Together they leave a stiffness right to about a quarter."""
MOST_OCTAVES, MOST_STEPS = 100, 2**30
"""Of a deviation to either side of 1, and of another entry: far past any real edge."""
HINGE_GRID = 1 / 4
"""In steps of the path: the finest grid on which the hinge is told."""
_BLUR = 1 / 2
"""In steps of the path. With less, that grid would make a stiffness wrong by more than a half."""
_ROUNDING = 1e-12
"""Of a unit diagonal. It keeps a matrix positive definite."""


def blurred_covariance(information: Floats, steps: Floats) -> Floats:
    """With the shift at least as loose as a turn makes it, half of such a step away."""
    scale = np.sqrt(np.einsum("nii->ni", information))
    outer, size = scale[:, :, None] * scale[:, None], information.shape[1]
    values, vectors = np.linalg.eigh(information / outer)
    covariance = (vectors / values.clip(_ROUNDING)[:, None]) @ vectors.mT / outer
    shifts = np.arange(size) < (2 if size == 3 else 3)
    variances = np.einsum("nii->ni", covariance)
    blur = np.square(_BLUR * steps) * variances[:, ~shifts].mean(axis=1)
    # What the shift has, once the turn is known, counts towards the blur.
    given_turn = 1 / np.linalg.eigvalsh(information[:, shifts][:, :, shifts])[:, -1]
    variances += _ROUNDING * variances + np.outer((blur - given_turn).clip(0.0), shifts)
    return np.asarray(covariance)


def to_integers(covariance: Floats, steps: Floats) -> Ints:
    """The lower triangle, by rows. Each rounding error is carried into the entries below it
    (Babai's nearest plane), so it stays small however strong the correlations are."""
    size = covariance.shape[1]
    factor = np.linalg.cholesky(covariance[:, ::-1, ::-1])
    integers, turns = np.zeros(factor.shape), 1 if size == 3 else 3
    for column in reversed(range(size)):
        octaves = np.log2(factor[:, column, column]).clip(-MOST_OCTAVES, MOST_OCTAVES)
        integers[:, column, column] = rounded = np.rint(STEPS_AN_OCTAVE * octaves)
        factor[:, :, column] *= np.exp2(rounded / STEPS_AN_OCTAVE - octaves)[:, None]
        for row in range(column + 1, size):
            share = factor[:, row, column] / factor[:, row, row]
            finest = HINGE_GRID * steps * factor[:, column, column] / factor[:, row, row]
            grid = np.ceil(finest / STEP).clip(1) if column < turns <= row else 1
            rounded = (grid * np.rint(share / STEP / grid)).clip(-MOST_STEPS, MOST_STEPS)
            integers[:, row, column] = rounded
            factor[:, :, column] += (rounded * STEP - share)[:, None] * factor[:, :, row]
    return np.asarray(integers[:, *np.tril_indices(size)], np.int64)


def root_of(integers: Ints, size: int) -> Floats:
    """The square root of the information that they stand for."""
    unit = np.zeros((len(integers), size, size))
    unit[:, *np.tril_indices(size)] = integers
    diagonal = np.einsum("nii->ni", unit)
    octaves = (diagonal / STEPS_AN_OCTAVE).clip(-MOST_OCTAVES, MOST_OCTAVES)
    unit *= STEP
    diagonal[:] = 1.0
    root = np.tile(np.eye(size), (len(unit), 1, 1)) * np.exp2(-octaves)[:, None]
    for row in range(1, size):  # Forward substitution.
        root[:, row] -= np.einsum("nj,njk->nk", unit[:, row, :row], root[:, :row])
    return np.asarray(root[:, :, ::-1])
