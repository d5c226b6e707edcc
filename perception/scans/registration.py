"""Global registration of two places, with no guess: yaw from their spectra, then the shift from
the correlation of their bird's-eye images."""

from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter, maximum_filter

from perception.scans.clouds import placed
from perception.scans.descriptor import polar_spectrum, wall_image
from perception.scans.icp import planar_pose
from perception.scans.local_map import LocalMap, cells, cells_across
from protocol.graph.arrays import Floats

_ANGLES = 180
_YAWS = 3
"""Peaks that are tried, each both ways round. A building's right angles give two."""
_FREE_PENALTY = 1.5
"""What a wall in the other's free space costs, where a wall on a wall gains 1."""
_PEAKS_APART = 5
"""Cells."""
_RIVAL = 0.7
"""Of the best correlation: a lower peak is no rival."""
_MOST_GUESSES = 4


def guesses(source: LocalMap, target: LocalMap) -> list[Floats]:
    """Of target_T_source, best first: the best, and those that may be as good."""
    if not len(source.walls) or not len(target.walls):
        return []
    scale, across = source.scale, cells_across(source.scale)
    size = (fft.next_fast_len(across * 3 // 2, real=True),) * 2
    walls = wall_image(target)
    near_walls = np.minimum(gaussian_filter(walls, 0.8) * 2.5, 1.0)
    on_walls = fft.rfft2(near_walls - np.float32(_FREE_PENALTY) * target.free, size)
    on_free = fft.rfft2(-np.float32(_FREE_PENALTY) * walls, size)
    free = (np.argwhere(source.free) + 0.5 - across // 2) * scale.image_cell
    found = []
    for yaw in _yaws(source, target):
        turn, images = planar_pose(0, 0, yaw), np.zeros((2, across, across), np.float32)
        for image, points in zip(images, (source.walls, free), strict=True):
            image[tuple(cells(placed(turn, points), scale).clip(0, across - 1).T)] = 1.0
        spectra = fft.rfft2(images, size).conj()
        scores = fft.irfft2(on_walls * spectra[0] + on_free * spectra[1], size)
        for score, shift in _peaks(scores):
            x, y = shift * scale.image_cell
            found.append((score, planar_pose(x, y, yaw)))
    found.sort(key=lambda each: -each[0])
    best = [at for score, at in found[:_MOST_GUESSES] if score >= _RIVAL * found[0][0]]
    return [_levelled(at, source, target) for at in best]


def _yaws(source: LocalMap, target: LocalMap) -> list[float]:
    spectra = [polar_spectrum(each, _ANGLES, 0.5) for each in (source, target)]
    first, second = (fft.rfft(each / each.mean(axis=1, keepdims=True)) for each in spectra)
    scores = fft.irfft((second * first.conj()).sum(axis=0))
    peaks = np.flatnonzero(scores == maximum_filter(scores, 11, mode="wrap"))
    best = peaks[np.argsort(-scores[peaks])[:_YAWS]] * np.pi / _ANGLES
    return [*best, *best + np.pi]


def _peaks(scores: Floats) -> Iterator[tuple[float, Floats]]:
    """The two highest, with their shifts in cells."""
    size, around = len(scores), np.arange(-_PEAKS_APART, _PEAKS_APART + 1)
    for _ in range(2):
        row, column = divmod(int(scores.argmax()), size)
        yield float(scores[row, column]), (np.array([row, column]) + size / 2) % size - size / 2
        scores[np.ix_((row + around) % size, (column + around) % size)] = -np.inf


def _levelled(guess: Floats, source: LocalMap, target: LocalMap) -> Floats:
    """With the height at which most floors, and ceilings, of the same cells meet."""
    if source.scale.dimensions == 2:
        return guess
    scale, across = source.scale, cells_across(source.scale)
    lowest = np.full((2, across, across), np.nan)
    level = placed(guess, source.points[~source.upright]), target.points[~target.upright]
    for image, points in zip(lowest, level, strict=True):
        np.fmin.at(image, tuple(cells(points, scale).clip(0, across - 1).T), points[:, 2])
    gaps = (lowest[1] - lowest[0])[np.isfinite(lowest).all(axis=0)]
    guess[2, 3] = np.median(gaps) if len(gaps) else target.height - source.height
    return guess
