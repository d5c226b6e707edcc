"""The objects of one map as arrays, and the pairing of two maps under a guessed alignment."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask
from protocol.team.objects.shape import Shape

# Two maps bend apart by about this much, beyond what their sightings' weights admit.
_BEND_METRES, _BEND_RADIANS = 0.02, np.radians(1.5)
_BEND_PER_METRE = 0.01
# Squared, over three degrees of freedom: a true pair misses it once in a few hundred.
_GATE = 14.0


@dataclass(frozen=True)
class Star:
    """An object, as far as matching is concerned."""

    id: int
    label: str
    shape: Shape
    pose: Floats
    metres: float
    radians: float
    """Standard deviations along and about each axis, against the objects around it."""


class Constellation:
    def __init__(self, stars: Sequence[Star]) -> None:
        self.stars = list(stars)
        self.poses = np.array([star.pose for star in stars]).reshape(-1, 4, 4)
        self.positions = self.poses[:, :3, 3]
        self.metres = np.array([star.metres for star in stars])
        self.radians = np.array([star.radians for star in stars])
        self.counts = Counter(star.label for star in stars)
        self.labels = np.array([star.label for star in stars], dtype=np.str_)
        self.rows = {label: np.flatnonzero(self.labels == label) for label in self.counts}
        self.trees = {label: KDTree(self.positions[rows]) for label, rows in self.rows.items()}

    def neighbours(self, count: int) -> Ints:
        """For each object, the rows of the nearest others, nearest first."""
        ranks = list(range(2, min(count + 1, len(self.stars)) + 1))
        return np.asarray(KDTree(self.positions).query(self.positions, ranks)[1])


@dataclass(frozen=True)
class Pairing:
    """For each of some of their objects, the nearest of mine with its label."""

    mine: Ints
    agrees: Mask
    conflicts: Mask
    """In the same place, but turned another way: evidence against the alignment."""
    misfit: Floats


def pair_up(
    mine: Constellation, theirs: Constellation, rows: Ints, placed: Floats, slack: Floats,
    turn_slack: float | Floats,
) -> Pairing:  # fmt: skip
    """Pair their `rows`, which an alignment has `placed` in my map. All labels are in both maps.

    `slack` and `turn_slack` are the standard deviations that the alignment adds to each.
    """
    nearest, gaps, turns = np.zeros(len(rows), np.int64), np.zeros(len(rows)), np.zeros(len(rows))
    next_gaps = np.zeros(len(rows))
    labels = theirs.labels[rows]
    for label in np.unique(labels):
        which = np.flatnonzero(labels == label)
        distances, found = mine.trees[label].query(placed[which, :3, 3], 2)
        nearest[which] = mine.rows[label][found[:, 0]]
        gaps[which], next_gaps[which] = distances.T
    variance = mine.metres[nearest] ** 2 + theirs.metres[rows] ** 2 + _BEND_METRES**2 + slack**2
    misfit = gaps**2 / variance
    # Where a second object fits nearly as well, neither counts.
    near = (misfit < _GATE) & (next_gaps > 2 * gaps)
    for label in np.unique(labels[near]):
        which = np.flatnonzero(near & (labels == label))
        shape = mine.stars[mine.rows[label][0]].shape
        errors = pose.between(mine.poses[nearest[which]], placed[which])
        turns[which] = pose.angle(shape.nearest(errors, np.eye(4)))
    turn_variance = mine.radians[nearest] ** 2 + theirs.radians[rows] ** 2 + _BEND_RADIANS**2
    turn_misfit = turns**2 / (turn_variance + np.square(turn_slack))
    return Pairing(
        nearest,
        near & (turn_misfit < _GATE),
        near & (turn_misfit > 2 * _GATE),
        misfit + turn_misfit,
    )


def bend(levers: Floats, radians: float | Floats) -> Floats:
    """How far an alignment that is unsure by `radians` may be off, so far from where it holds."""
    return np.asarray(levers * np.hypot(radians, _BEND_PER_METRE))
