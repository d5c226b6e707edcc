"""Random numbers that a neighbour cannot make again.

Whoever knows the noise in a message can solve for what it hides. NumPy's and Python's generators
will not do even with a secret seed, since their state can be worked out from their output.
"""

from hashlib import shake_128
from secrets import token_bytes

import numpy as np
from scipy.special import ndtri

from protocol.graph.arrays import Floats

KEY_BYTES = 32
_BITS = 52
"""Of a uniform number. With one more, float64 would round the largest up to 1."""


class Secret:
    """A stream of SHAKE128 (FIPS 202) under a key, which is new if none is given."""

    def __init__(self, key: bytes | None = None) -> None:
        self._key = shake_128(token_bytes(KEY_BYTES) if key is None else key).digest(KEY_BYTES)
        self._used = 0

    def derive(self, purpose: str) -> "Secret":
        """An unrelated stream, which starts alike whenever the purpose is the same."""
        return Secret(self._key + b"derive" + purpose.encode())

    def uniform(self, count: int) -> Floats:
        """The next numbers, strictly between 0 and 1."""
        self._used += 1
        stream = shake_128(self._key + b"draw" + self._used.to_bytes(8)).digest(8 * count)
        numerators = np.frombuffer(stream, "<u8") >> (64 - _BITS)
        return np.asarray((numerators + 0.5) / 2**_BITS)

    def normal(self, count: int) -> Floats:
        return np.asarray(ndtri(self.uniform(count)))
