"""Finds the descriptors most like one, in a time that grows far slower than their count.

A k-d tree over short keys gives candidates, and the whole descriptors rank them, as in Scan Context
(Kim and Kim 2018).
"""

import numpy as np
from scipy.spatial import cKDTree

from perception.scans.clouds import tree_of
from perception.scans.descriptor import harmonics, likeness, search_keys
from protocol.graph.arrays import Floats

_CANDIDATES = 200
_AXES = 32
"""The keys' principal ones. A tree over many more is no quicker than a list."""
_SLACK = 3.0
"""The tree may pass over a key that is less than four times as near as those that it gives."""
_UNSORTED = 256
"""The newest are compared one by one, until there are this many."""
_CHUNK = 4096
"""Descriptors unpacked at once. The axes are those of the first so many."""


class DescriptorIndex:
    def __init__(self) -> None:
        self._names: list[int] = []
        self._descriptors: list[bytes] = []
        self._keys = np.zeros((0, _AXES))
        self._tree: cKDTree | None = None
        self._sorted, self._axes = 0, np.zeros(0)

    def __len__(self) -> int:
        return len(self._names)

    def add(self, name: int, descriptor: bytes) -> None:
        self._names.append(name)
        self._descriptors.append(descriptor)

    def most_like(self, descriptor: bytes) -> list[tuple[float, int]]:
        """Likeness and name, best first."""
        if len(self) - self._sorted > _UNSORTED:
            self._sort()
        wanted, rows = harmonics([descriptor]), list(range(self._sorted, len(self)))
        if self._tree is not None:
            key = search_keys(wanted)[0] @ self._axes
            rows += self._tree.query(key, _CANDIDATES, eps=_SLACK)[1].tolist()
        if not rows:
            return []
        scores = likeness(wanted[0], harmonics([self._descriptors[row] for row in rows]))
        order = np.argsort(-scores)[:_CANDIDATES].tolist()
        return [(float(scores[each]), self._names[rows[each]]) for each in order]

    def _sort(self) -> None:
        if self._sorted < _CHUNK:
            self._axes = np.linalg.eigh(np.cov(self._keys_from(0).T))[1][:, -_AXES:]
            self._sorted = 0
        new = (self._keys_from(at) @ self._axes for at in range(self._sorted, len(self), _CHUNK))
        self._keys, self._sorted = np.vstack([self._keys[: self._sorted], *new]), len(self)
        self._tree = tree_of(self._keys)

    def _keys_from(self, start: int) -> Floats:
        return search_keys(harmonics(self._descriptors[start : start + _CHUNK]))
