"""How far a robot's odometry can be believed, learnt from how it has agreed with the scans."""

import math
from collections import deque

import numpy as np

from perception.scans.weights import Deviations

_REMEMBERED, _FEWEST = 400, 50
"""Steps between scans."""
_QUANTILE, _MARGIN = 0.9, 2.0
_PRECISE = 0.03
"""Radians. Odometry with a gyroscope stays within this; that with late stamps does not."""
_VETO = 2.0
"""Times what the record allows."""
_LEAST = Deviations(0.05, 0.005)
STILL = 0.005
"""Metres and radians. A robot that stands tells nothing of its odometry."""


class WheelRecord:
    def __init__(self) -> None:
        self._errors: deque[Deviations] = deque(maxlen=_REMEMBERED)
        self._count = 0
        self._bound: Deviations | None = None

    def note(self, moved: Deviations, error: Deviations) -> None:
        """The size of a step, and how far the match was from it."""
        if max(moved) > STILL:
            self._errors.append(error)
            self._count += 1
            if self._count % _FEWEST == 0:
                usual = np.quantile(self._errors, _QUANTILE, axis=0)
                self._bound = Deviations(*np.maximum(_MARGIN * usual, _LEAST))

    @property
    def is_precise(self) -> bool:
        return self._bound is not None and self._bound.radians < _PRECISE

    def vetoes(self, error: Deviations, turn: float) -> bool:
        """Whether a match has turned so far from precise odometry that it must be the wrong one.
        In a `turn`, a late stamp explains as much again."""
        limit = _VETO * (self._bound.radians + turn) if self._bound else math.inf
        return self.is_precise and error.radians > limit

    def rules_out(self, error: Deviations) -> bool:
        """Whether this odometry is hardly ever so far off."""
        return self._bound is not None and any(
            a > b for a, b in zip(error, self._bound, strict=True)
        )
