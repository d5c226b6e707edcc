"""A place's descriptor: the magnitude of its bird's-eye image's Fourier transform, on a polar grid.

A shift leaves the magnitude as it is, and a turn moves it along the angles (Reddy and Chatterji
1996). The phases, which say where anything is, are dropped.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter, map_coordinates

from perception.scans.local_map import LocalMap, cells, cells_across
from protocol.graph.arrays import Floats

Harmonics = NDArray[np.complex64]

RINGS, ANGLES = 12, 30
"""The angles span half a turn, as the other half is the same."""
_FREQUENCIES = 0.03, 0.33
"""Cycles a cell. Lower ones tell only how far the lidar saw, and higher ones are noise."""
_LEVELS, _SPAN = 16, 3.0
"""Four bits, for this many standard deviations."""
_KEY_HARMONICS = 10
_COMMON = 0.4
"""What is taken off the part that all rings share. That is the run of the main walls, which most
places have alike."""
_BLUR = 0.8
"""Cells of the spectrum. More lost recall on the public logs."""
LIKELY = 0.35
"""On the public logs, nine in ten right matches have a likeness above 0.4."""
DESCRIPTOR_BYTES = 1 + RINGS * ANGLES // 2


def wall_image(place: LocalMap) -> NDArray[np.float32]:
    image = np.zeros((cells_across(place.scale),) * 2, np.float32)
    image[tuple(cells(place.walls, place.scale).T)] = 1.0
    return image


def polar_spectrum(place: LocalMap, angles: int, blur: float) -> Floats:
    """(RINGS, angles)."""
    image = wall_image(place)
    magnitude = gaussian_filter(np.abs(fft.fft2(image)), blur, mode="wrap")
    radii = np.linspace(*_FREQUENCIES, RINGS)[:, None] * len(image)
    turns = np.arange(angles) * np.pi / angles
    at = radii * np.cos(turns), radii * np.sin(turns)
    return np.asarray(map_coordinates(magnitude, at, order=1, mode="grid-wrap"))


def describe(place: LocalMap) -> bytes:
    """Its dimensions, then the levels."""
    fine = polar_spectrum(place, 4 * ANGLES, _BLUR)
    spectrum = np.log(fine.reshape(RINGS, ANGLES, 4).mean(axis=2) + 1.0)
    spectrum -= spectrum.mean(axis=1, keepdims=True)
    deviations = spectrum / max(spectrum.std(), 1e-9)
    levels = ((deviations / _SPAN + 1) * _LEVELS / 2).clip(0, _LEVELS - 1).astype(np.uint8).ravel()
    return bytes([place.scale.dimensions]) + bytes(levels[::2] << 4 | levels[1::2])


def harmonics(descriptors: list[bytes]) -> Harmonics:
    """Each ring's Fourier transform along the angles, scaled so that `likeness` is a cosine."""
    packed = np.frombuffer(b"".join(descriptors), np.uint8).reshape(-1, DESCRIPTOR_BYTES)[:, 1:]
    levels = np.stack([packed >> 4, packed & 15], axis=2).reshape(-1, RINGS, ANGLES)
    centred = levels.astype(np.float32) - levels.mean(axis=(1, 2), keepdims=True, dtype=np.float32)
    centred -= _COMMON * centred.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(centred, axis=(1, 2), keepdims=True)
    return np.asarray(fft.rfft(centred / np.maximum(norms, 1e-9)))


def search_keys(rings: Harmonics) -> Floats:
    """Vectors that no turn changes, for a tree to find the candidates by: a turn shifts the phase
    of a harmonic alike in all rings, so each is taken relative to that of their sum."""
    low = rings[:, :, 1:_KEY_HARMONICS]
    common = low.sum(axis=1, keepdims=True)
    relative = low * common.conj() / np.maximum(np.abs(common), 1e-6)
    return np.hstack([relative.real, relative.imag]).reshape(len(rings), -1)


def likeness(one: Harmonics, others: Harmonics) -> Floats:
    """From -1 to 1, at the best turn."""
    return np.asarray(fft.irfft((others * one.conj()).sum(axis=1), 4 * ANGLES).max(axis=1) * 4)
