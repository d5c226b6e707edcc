"""GTSAM's keys: a letter in the top byte of 64 bits, and an index below it."""

from string import ascii_letters

import numpy as np

from protocol.graph.arrays import Ints

INDEX_BITS = 56
MAX_INDEX = 2**INDEX_BITS - 1
LETTERS = np.array([ord(letter) for letter in ascii_letters], np.int64)
"""The codes given to robots 0, 1, ...: a to z, then A to Z."""


def are_keys(ids: Ints) -> bool:
    # Programs that count on from 'a' run past 'z', so the signs after it are letters too.
    return bool(len(ids) and ids.min() >> INDEX_BITS >= ord("A"))


def make_keys(robot: Ints | int, index: Ints) -> Ints:
    return np.asarray(LETTERS[robot] << INDEX_BITS | index)
