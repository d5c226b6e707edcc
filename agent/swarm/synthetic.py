"""Noisy measurements of known poses: what every generated data set is made of."""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from scipy.spatial.transform import Rotation

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints


class Noise(Struct, frozen=True, forbid_unknown_fields=True):
    """Standard deviations of a measurement, on each axis."""

    degrees: Annotated[float, Meta(ge=1e-6, le=180)]
    metres: Annotated[float, Meta(ge=1e-6, le=1e3)]


def measure(
    truth: Floats, pairs: Ints, noise: Noise, random: np.random.Generator, planar: bool = False
) -> Floats:
    """source_T_target for each (source, target) pair of rows of `truth`, with Gaussian noise."""
    turns = random.normal(0.0, np.radians(noise.degrees), (len(pairs), 3))
    shifts = random.normal(0.0, noise.metres, (len(pairs), 3))
    if planar:
        turns[:, :2] = shifts[:, 2] = 0.0
    errors = pose.from_parts(Rotation.from_rotvec(turns).as_matrix(), shifts)
    return pose.between(truth[pairs[:, 0]], truth[pairs[:, 1]]) @ errors


def robot_names(count: int) -> tuple[str, ...]:
    return tuple(f"r{index}" for index in range(count))
