"""From a match's information to the two weights that a measurement has."""

import math
from typing import NamedTuple

import numpy as np

from protocol.graph.arrays import Floats


class Deviations(NamedTuple):
    metres: float
    radians: float

    @staticmethod
    def of(information: Floats) -> "Deviations":
        """In the least sure direction, as one weight must serve for all."""
        covariance, size = np.linalg.inv(information), 2 if len(information) == 3 else 3
        blocks = covariance[:size, :size], covariance[size:, size:]
        return Deviations(*(math.sqrt(np.linalg.eigvalsh(block)[-1]) for block in blocks))

    def information(self, dimensions: int) -> Floats:
        turns = 1 if dimensions == 2 else 3
        return np.diag([self.metres**-2] * dimensions + [self.radians**-2] * turns)

    def plus(self, other: "Deviations", share: float = 1.0) -> "Deviations":
        """With a share of another, independent error."""
        return Deviations(*(math.hypot(a, share * b) for a, b in zip(self, other, strict=True)))

    @property
    def kappa(self) -> float:
        return 0.5 / self.radians**2

    @property
    def tau(self) -> float:
        return self.metres**-2
