"""Finds the cells of a merged map that two robots have both been in, and tells neither any other.

It is the private set intersection of Meadows (1986), on X25519. Each robot blinds the hashes of its
cells with a secret key. Blinded by both keys, equal cells are equal, and the rest are noise.
"""

from collections.abc import Iterable, Sequence
from hashlib import blake2b
from itertools import product
from random import Random

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from perception.scans.scale import Scale
from protocol.graph.arrays import Floats
from protocol.graph.errors import BadInput

Cell = tuple[int, int]

_SIDE = 2.5
"""Of a cell, in units of the distance at which places are near."""
_DIGEST_BYTES = 6
"""Of a cell that both have blinded: enough to compare."""
MOST_CELLS = 50_000
_PRIME, _A = 2**255 - 19, 486662
"""Of Curve25519 (RFC 7748)."""


def cells_of(positions: Floats, scale: Scale) -> Floats:
    return np.asarray(np.floor(positions[:, :2] / (_SIDE * scale.near)).clip(-(2**30), 2**30))


def occupied(positions: Floats, scale: Scale, margin: float = 0.0) -> set[Cell]:
    """The cells within the margin of any position."""
    corners = np.array(list(set(product((-margin, margin), repeat=2))))
    cells = cells_of((positions[:, None, :2] + corners).reshape(-1, 2), scale).astype(np.int64)
    return {(x, y) for x, y in np.unique(cells, axis=0).tolist()}


def point_of(frame: int, cell: Cell) -> bytes:
    """Hashed until it is on the curve. Half of all hashes are on its twist, and no key hides which,
    so each cell would tell one bit of itself."""
    point = f"{frame} {cell[0]} {cell[1]}".encode()
    while True:
        point = blake2b(point, digest_size=32).digest()
        u = int.from_bytes(point, "little") % 2**255
        if pow(u * (u * u + _A * u + 1), _PRIME // 2, _PRIME) == 1:
            return point


class Blinder:
    def __init__(self, frame: int, random: Random) -> None:
        self.frame = frame
        self._key = X25519PrivateKey.from_private_bytes(random.randbytes(32))

    def blind(self, cells: Iterable[Cell]) -> dict[bytes, Cell]:
        """In order of the blinded values, which tells nothing."""
        return dict(sorted((self._times_key(point_of(self.frame, cell)), cell) for cell in cells))

    def blind_again(self, blinded: Sequence[bytes]) -> list[bytes]:
        """The other robot's. Raises BadInput."""
        twice = map(self._times_key, blinded)
        return [blake2b(each, digest_size=_DIGEST_BYTES).digest() for each in twice]

    def _times_key(self, point: bytes) -> bytes:
        try:
            return self._key.exchange(X25519PublicKey.from_public_bytes(point))
        except ValueError:
            raise BadInput("a blinded cell is malformed") from None
