"""An edge's covariance in a few small integers, which tell little of the path that it stands for.

The integers are those of its Cholesky factor, with the turn first: the entries below the turn then
say where the path hinges, and those of the shift how far it spreads (docs/privacy.md).
"""

import numpy as np

from protocol.graph.arrays import Floats, Ints, Mask

STEPS_AN_OCTAVE = 4
"""Of a deviation, which is then right to 9%, or to 19% where it is dithered."""
STEP = 1 / 8
"""Of the other entries, in deviations. Together they leave a stiffness right to about a quarter."""
MOST_OCTAVES, MOST_STEPS = 100, 2**30
"""Of a deviation to either side of 1, and of another entry: far past any real edge."""
HINGE_GRID = 1 / 4
"""In steps of the path: the finest grid on which the hinge is told."""
_BLUR = 3 / 4
"""In steps of the path. A lone keyframe spreads it by about a half, which this must cover."""
_TEETH = 64
"""Periods of the dither in one step: far finer than a member can place a value."""
_ROUNDING = 1e-12
"""Of a unit diagonal. It keeps a matrix positive definite."""


def blurred_covariance(information: Floats, steps: Floats) -> Floats:
    """With the shift at least as loose as a turn makes it, `_BLUR` of such a step away."""
    scale = np.sqrt(np.einsum("nii->ni", information))
    outer, size = scale[:, :, None] * scale[:, None], information.shape[1]
    values, vectors = np.linalg.eigh(information / outer)
    covariance = (vectors / values.clip(_ROUNDING)[:, None]) @ vectors.mT / outer
    shifts = np.arange(size) < (2 if size == 3 else 3)
    variances = np.einsum("nii->ni", covariance)
    blur = np.square(_BLUR * steps) * variances[:, ~shifts].mean(axis=1)
    # A floor under what the shift has once the turn is known. A sum would still show the spread.
    stiffness, axes = np.linalg.eigh(information[:, shifts][:, :, shifts])
    lacking = (blur[:, None] - 1 / stiffness.clip(_ROUNDING * stiffness[:, -1:])).clip(0.0)
    covariance[:, *np.ix_(shifts, shifts)] += (axes * lacking[:, None]) @ axes.mT
    variances += _ROUNDING * variances
    return np.asarray(covariance)


def to_integers(covariance: Floats, steps: Floats) -> Ints:
    """The lower triangle, by rows. Each rounding error is carried into the entries below it
    (Babai's nearest plane), so it stays small however strong the correlations are."""
    size = covariance.shape[1]
    factor = np.linalg.cholesky(covariance[:, ::-1, ::-1])
    integers, turns = np.zeros(factor.shape), 1 if size == 3 else 3
    for column in reversed(range(size)):
        octaves = np.log2(factor[:, column, column]).clip(-MOST_OCTAVES, MOST_OCTAVES)
        rounded = _round(STEPS_AN_OCTAVE * octaves, (steps > 0) & (column >= turns))
        integers[:, column, column] = rounded
        factor[:, :, column] *= np.exp2(rounded / STEPS_AN_OCTAVE - octaves)[:, None]
        for row in range(column + 1, size):
            share = factor[:, row, column] / factor[:, row, row]
            finest = HINGE_GRID * steps * factor[:, column, column] / factor[:, row, row]
            hinge = (steps > 0) & (column < turns <= row)
            grid = np.where(hinge, np.ceil(finest / STEP).clip(1), 1)
            rounded = (grid * _round(share / STEP / grid, hinge)).clip(-MOST_STEPS, MOST_STEPS)
            integers[:, row, column] = rounded
            factor[:, :, column] += (rounded * STEP - share)[:, None] * factor[:, :, row]
    return np.asarray(integers[:, *np.tril_indices(size)], np.int64)


def _round(values: Floats, dithered: Mask) -> Floats:
    """To the nearest integer or, where `dithered`, to either of the two, the nearer more often.

    A plain threshold may fall in the middle of what a member expects, and then halves the doubt
    about a lone keyframe. The dither is a value's own lower digits, so it never changes.
    """
    return np.floor(values + np.where(dithered, (_TEETH * values + 0.5) % 1.0, 0.5))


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
