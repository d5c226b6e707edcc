"""One linear system, cut at the shared measurements: an optimised Schwarz splitting.

A block sweep holds the neighbours still, as if each were a wall. Where two robots travel the same
road, that hides every motion that they make together, and those take hundreds of rounds. Here each
end of a shared measurement sees it with only the part `coupling` of its weight, a stand-in for a
neighbour that gives way, and a wave carries the rest of its pull:

    x = (private + coupling B'B)^-1 (residual - coupling B' wave)      each robot's own solve
    wave at the other end = (2 - coupling) B x + (1 - coupling) wave

B is the Jacobian of each end. The fixed point solves the whole system. Both robots work out both
waves from their separators, so no wave is ever sent.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from protocol.graph.arrays import Floats, Mask
from protocol.solver.block import Block
from protocol.solver.linear import Factor, System

_TURN_COUPLING = 3.0
"""Bending makes a trajectory softer in position than in rotation."""


class Waves:
    """Waves have the shape (shared measurements, 2 ends, size, columns)."""

    def __init__(self, block: Block, system: System, free: Mask, coupling: float):
        shared = np.concatenate(
            [np.zeros(0, np.int64), *(border.measurements for border in block.borders.values())]
        )
        size = system.size
        self._soft = np.arange(size) < (2 if block.planar else 3)
        couplings = np.minimum(1.0, coupling * np.where(self._soft, 1.0, _TURN_COUPLING))[:, None]
        self._coupling, self._scale = couplings, couplings / (2 - couplings)
        softened = system
        if len(shared):
            softened = replace(system, jacobians=system.jacobians.copy())
            softened.jacobians[shared] *= np.sqrt(couplings)
        self.factor = Factor(softened, free)
        blocks = system.jacobians[shared].reshape(-1, size, size), system.ends[shared].ravel()
        shape = (2 * len(shared) * size, system.rows * size)
        self._ends = sparse.bsr_array((*blocks, np.arange(2 * len(shared) + 1)), shape).tocsr()
        self._ends.eliminate_zeros()
        self._forces = self._ends.T

    def _at_ends(self, values: Floats) -> Floats:
        moved = self._ends @ values.reshape(-1, values.shape[-1])
        return np.asarray(moved).reshape(-1, 2, *values.shape[1:])

    def mismatch(self, values: Floats) -> Floats:
        """The residual of the fixed point, when solves with no wave gave `values`."""
        return self._coupling * self._at_ends(values)

    def cross(self, mismatch: Floats) -> Floats:
        """The change of wave that a mismatch asks for, at the other end."""
        return mismatch[:, ::-1] / self._scale

    def answer(self, waves: Floats) -> Floats:
        """How this robot's own rows move under the waves."""
        forces = self._forces @ (self._coupling * waves).reshape(-1, waves.shape[-1])
        return self.factor.solve(-forces.reshape(-1, *waves.shape[2:]))

    def times(self, waves: Floats, answers: Floats) -> Floats:
        """The fixed point's matrix, which is symmetric, times the waves."""
        own = self._scale * (waves[:, ::-1] - (1 - self._coupling) * waves)
        return own - self.mismatch(answers)

    def stretch(self, values: Floats) -> float:
        """This robot's share of what `values` would cost if the neighbours were walls."""
        return float(np.square(self._at_ends(values)[:, :, self._soft]).sum() / 2)
