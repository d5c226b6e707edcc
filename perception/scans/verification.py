"""Refines a guess at how two places lie, and judges it by overlap, free space and degeneracy."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from perception.scans.clouds import at_most, placed, rotated
from perception.scans.icp import align
from perception.scans.local_map import LocalMap, at_height
from perception.scans.registration import guesses
from perception.scans.weights import Deviations
from protocol.graph import pose
from protocol.graph.arrays import Floats

_WIDTHS = (10.0, 4.0, 1.5)
_MOST_POINTS = {2: 500, 3: 2000}
_PARALLEL = 0.9
"""The cosine above which two normals are one wall's."""
_WARP = {2: Deviations(0.02, 0.004), 3: Deviations(0.03, 0.002)}
"""A local map is itself bent by its odometry, which no count of points averages away."""
_ASKEW = 0.2
"""Radians by which the map may have two neighbouring places turned."""
_CONTRADICTION = 0.25
"""A conflict that open doors and passers-by do not explain."""
_VAGUE = Deviations(10.0, 1.0)


class Standard(NamedTuple):
    overlap: float
    conflict: float
    constraint: float


Standards = tuple[Standard, ...]
"""A fit must meet one of them."""

UNAIDED = Standard(0.45, 0.06, 20.0), Standard(0.35, 0.13, 38.0)
"""For a match that nothing else speaks for. On the public logs, overlap and free space alone pass
corridors of other buildings. Many corners that agree excuse the hedges and slopes that do not."""
SAME_SITE = *UNAIDED, Standard(0.35, 0.2, 38.0)
"""For one with a robot that is known to be here too, where a false one merges nothing."""
EXPECTED = Standard(0.3, 0.1, 8.0), Standard(0.22, 0.2, 25.0)
"""For one that lies where the map has it."""
PLAUSIBLE = (Standard(0.3, 0.13, 5.0),)
"""No closure, but the places next to it are worth a look."""


@dataclass(frozen=True)
class Fit:
    target_T_source: Floats
    deviations: Deviations
    overlap: float
    """The share of each one's walls that lie on the other's: the smaller."""
    conflict: float
    """Walls in the other's free space, over those and the walls that agree: the larger."""
    constraint: float
    """How many points' worth of wall faces the direction that has least."""

    def meets(self, standards: Standards) -> bool:
        return any(
            self.overlap >= overlap and self.conflict <= conflict and self.constraint >= constraint
            for overlap, conflict, constraint in standards
        )

    def is_at(self, target_T_source: Floats, metres: float, radians: float) -> bool:
        error = pose.between(target_T_source, self.target_T_source)
        return bool(pose.distance(error) < metres and pose.angle(error) < radians)


def register(source: LocalMap, target: LocalMap) -> Fit | None:
    """With no guess: the one way in which the two fit, to the highest standard that any way meets.
    Only a fit that meets `UNAIDED` can be believed as it is."""
    fits = [refine(source, target, guess) for guess in guesses(source, target)]
    fits.sort(key=lambda fit: -fit.overlap)
    graded = ([fit for fit in fits if fit.meets(each)] for each in (UNAIDED, EXPECTED, PLAUSIBLE))
    sound = next(filter(None, graded), None)
    apart = 2 * source.scale.image_cell, _ASKEW / 2
    if not sound or any(not fit.is_at(sound[0].target_T_source, *apart) for fit in sound):
        return None
    return sound[0]


def match_near(source: LocalMap, target: LocalMap, guess: Floats) -> tuple[Fit | None, bool]:
    """Of two that the map has near each other: the fit, or else whether they tell against that."""
    fit, near = refine(source, target, guess), source.scale.near
    if fit.meets(EXPECTED) and fit.is_at(guess, near / 4, _ASKEW):
        return fit, False
    # The map may have drifted beyond ICP's reach.
    found = register(source, target)
    if found and found.meets(EXPECTED) and found.is_at(guess, near, 2 * _ASKEW):
        return found, False
    return None, fit.conflict > _CONTRADICTION


def refine(source: LocalMap, target: LocalMap, guess: Floats) -> Fit:
    scale, size = source.scale, source.scale.dimensions
    match = align(at_most(source.points, _MOST_POINTS[size]), target.surface, guess, scale, _WIDTHS)
    at = match.target_T_source
    sides = _agreement(source, target, at), _agreement(target, source, pose.inverse(at))
    overlaps, conflicts, constraints = zip(*sides, strict=True)
    # The bend also turns the far keyframe about the near one.
    warp = _WARP[size].plus(Deviations(_WARP[size].radians * float(pose.distance(at)), 0.0))
    deviations = Deviations.of(match.information + _VAGUE.information(size)).plus(warp)
    return Fit(at, deviations, min(overlaps), max(conflicts), min(constraints))


def is_distinct(place: LocalMap) -> bool:
    """Whether it could pass for a match with itself. A bare corridor could be anywhere."""
    normals = place.normals[place.upright]
    return _constraint(normals, normals) >= 1.5 * UNAIDED[0].constraint


def _agreement(source: LocalMap, target: LocalMap, at: Floats) -> tuple[float, float, float]:
    walls, reach = placed(at, source.walls), 1.5 * source.scale.place_voxel
    distances, nearest = target.surface.tree.query(walls, distance_upper_bound=reach)
    on = distances < reach
    normals = rotated(at, source.normals[source.upright][on]), target.normals[nearest[on]]
    against = int(np.count_nonzero(target.in_free_space(walls) & ~on))
    agree = int(np.count_nonzero(on & at_height(walls, target.height)))
    overlap = int(np.count_nonzero(on)) / max(len(on), 1)
    return overlap, against / max(against + agree, 1), _constraint(*normals)


def _constraint(normals: Floats, others: Floats) -> float:
    """Each normal is taken with its partner, so that their noise does not pass for a cross wall."""
    cosines = (normals * others).sum(axis=1)
    facing = normals[:, :2].T * np.sign(cosines) * (np.abs(cosines) > _PARALLEL) @ others[:, :2]
    return float(np.linalg.eigvalsh(facing + facing.T)[0] / 2)
