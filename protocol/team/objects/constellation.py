"""The objects of one map as arrays, and the pairing of two maps under a guessed alignment."""

from collections.abc import Sequence
from dataclasses import dataclass
from zlib import crc32

import numpy as np
from scipy.spatial import KDTree

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask
from protocol.team.objects.catalogue import bounded
from protocol.team.objects.shape import Shape

# Two maps bend apart by about this much, beyond what their sightings' weights admit.
BEND_METRES, BEND_RADIANS = 0.02, np.radians(1.5)
_BEND_PER_METRE = 0.01
# Squared, over three degrees of freedom: a true pair misses it once in a few hundred.
_GATE = 14.0
# A label is a fourth coordinate, so far from the next that one tree serves them all.
_LABEL_SPACING = 1e12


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

    @staticmethod
    def of(id: int, label: str, shape: Shape, placed: Floats, kappa: float, tau: float) -> "Star":
        return Star(id, label, shape, placed, tau**-0.5, (2 * kappa) ** -0.5)

    def weights(self) -> tuple[float, float]:
        return bounded(0.5 / self.radians**2), bounded(self.metres**-2)


class Constellation:
    def __init__(self, stars: Sequence[Star]) -> None:
        self.stars = list(stars)
        self.poses = np.array([star.pose for star in stars]).reshape(-1, 4, 4)
        self.positions = self.poses[:, :3, 3]
        self.metres = np.array([star.metres for star in stars])
        self.radians = np.array([star.radians for star in stars])
        self.labels = _LABEL_SPACING * np.array([crc32(star.label.encode()) for star in stars])
        self.tree = KDTree(np.c_[self.positions, self.labels])
        self.rows: dict[str, list[int]] = {}
        self._shapes: dict[Shape, int] = {}
        for row, star in enumerate(stars):
            self.rows.setdefault(star.label, []).append(row)
            self._shapes.setdefault(star.shape, len(self._shapes))
        self._shape_of = np.array([self._shapes[star.shape] for star in stars])

    def neighbours(self, count: int) -> Ints:
        """For each object, the rows of the nearest others, nearest first."""
        ranks = list(range(2, min(count + 1, len(self.stars)) + 1))
        return np.asarray(KDTree(self.positions).query(self.positions, ranks)[1])

    def turned(self, rows: Ints, references: Floats) -> Floats:
        """The poses of some objects, each turned within its symmetry towards a reference."""
        poses = self.poses[rows]
        for shape, index in self._shapes.items():
            which = self._shape_of[rows] == index
            poses[which] = shape.nearest(poses[which], references[which])
        return poses


@dataclass(frozen=True)
class Pairing:
    """For each of some of their objects, the nearest of mine with its label."""

    mine: Ints
    agrees: Mask
    conflicts: Mask
    """In the same place, but turned another way: evidence against the alignment."""
    misfit: Floats


def pair_up(
    mine: Constellation,
    theirs: Constellation,
    rows: Ints,
    placed: Floats,
    slack: Floats,
    turn_slack: float | Floats,
    rank: int = 1,
) -> Pairing:
    """Pair their `rows`, which an alignment has `placed` in my map, with the nearest of mine.

    `slack` and `turn_slack` are the standard deviations that the alignment adds to each.
    """
    points = np.c_[placed[:, :3, 3], theirs.labels[rows]]
    distances, found = mine.tree.query(points, [rank, rank + 1])
    (gaps, next_gaps), nearest = distances.T, found[:, 0]
    variance = mine.metres[nearest] ** 2 + theirs.metres[rows] ** 2 + BEND_METRES**2 + slack**2
    misfit = gaps**2 / variance
    # Where a second object fits nearly as well, neither counts.
    near = (misfit < _GATE) & (next_gaps > 2 * gaps) & (gaps < _LABEL_SPACING / 2)
    turns = np.zeros(len(rows))
    turns[near] = pose.angle(pose.between(mine.turned(nearest[near], placed[near]), placed[near]))
    turn_variance = mine.radians[nearest] ** 2 + theirs.radians[rows] ** 2 + BEND_RADIANS**2
    turn_misfit = turns**2 / (turn_variance + np.square(turn_slack))
    agrees, conflicts = near & (turn_misfit < _GATE), near & (turn_misfit > 2 * _GATE)
    return Pairing(nearest, agrees, conflicts, misfit + turn_misfit)


def look_alike_pairs(stars: Sequence[Star]) -> list[tuple[Star, Star]]:
    """Objects of one map that stand in one place and look the same. The older is first."""
    if len(stars) < 2:
        return []
    one, rows = Constellation(stars), np.arange(len(stars))
    pairing = pair_up(one, one, rows, one.poses, np.zeros(len(rows)), 0.0, rank=2)
    pairs = ((stars[row], stars[pairing.mine[row]]) for row in rows[pairing.agrees])
    return [(older, newer) for older, newer in pairs if older.id > newer.id]


def bend(levers: Floats, radians: float | Floats) -> Floats:
    """How far an alignment that is unsure by `radians` may be off, so far from where it holds."""
    return np.asarray(levers * np.hypot(radians, _BEND_PER_METRE))
