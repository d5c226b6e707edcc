"""Normal equations whose pattern is worked out once, and then serves each step of a solve."""

from collections.abc import Sequence

import numpy as np
import qdldl
from scipy import sparse

from protocol.graph.arrays import Floats, Ints, Mask
from protocol.solver.local.linear import pivots


class NormalEquations:
    def __init__(self, columns: Sequence[Ints], free: Mask, damping: Floats | float = 0.0) -> None:
        """For each batch, the unknown under each column of each factor's Jacobian. Only the `free`
        unknowns move, and `damping` is a share of their diagonal to add."""
        self._free, self._damping = free, damping
        size = int(free.sum())
        place = np.where(free, np.cumsum(free) - 1, -1)
        self._upper, keys = [], [np.arange(size) * (size + 1)]
        for each in columns:
            row, column = place[each][:, :, None], place[each][:, None]
            self._upper.append(upper := (row >= 0) & (row <= column))
            keys.append((column * size + row)[upper])
        entries, places = np.unique(np.concatenate(keys), return_inverse=True)
        self._diagonal, self._places = np.split(places, [size])
        starts = np.searchsorted(entries, np.arange(size + 1) * size)
        self._matrix = sparse.csc_array(
            (np.zeros(len(entries)), entries % size, starts), (size, size)
        )
        self._solver: qdldl.Solver | None = None

    def solve(self, jacobians: Sequence[Floats], right: Floats) -> Floats:
        """(J'J)^-1 `right`, and 0 at the unknowns that are not free."""
        blocks = [
            (each.mT @ each)[upper] for each, upper in zip(jacobians, self._upper, strict=True)
        ]
        data = self._matrix.data
        data[:] = np.bincount(self._places, np.concatenate(blocks), len(data))
        data[self._diagonal] = pivots(data[self._diagonal], self._damping)
        if self._solver is None:
            self._solver = qdldl.Solver(self._matrix, upper=True)
        else:
            self._solver.update(self._matrix, upper=True)
        solution = np.zeros(len(right))
        solution[self._free] = self._solver.solve(right[self._free])
        return solution


def gradient(
    count: int, columns: Sequence[Ints], jacobians: Sequence[Floats], residuals: Sequence[Floats]
) -> Floats:
    """J'r over so many unknowns."""
    total = np.zeros(count)
    for places, jacobian, residual in zip(columns, jacobians, residuals, strict=True):
        total += np.bincount(places.ravel(), (residual[:, None] @ jacobian).ravel(), count)
    return total
