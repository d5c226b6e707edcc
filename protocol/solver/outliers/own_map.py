"""A robot's own map, from its own measurements, with the loop closures that are clear inliers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.secret import Secret
from protocol.solver.block import Block
from protocol.solver.local.linear import pose_system
from protocol.solver.local.marginals import draw_errors
from protocol.solver.outliers.clusters import cluster_weights
from protocol.solver.outliers.cycles import CHANCE_MARGIN, ClosureEnds, CycleErrors
from protocol.solver.outliers.gnc import GraduatedSolve
from protocol.solver.outliers.pairwise import consistent_sets
from protocol.solver.outliers.scale import GATE, with_margin
from protocol.solver.sweeps.accelerated import chordal_initialisation
from protocol.solver.sweeps.gauge import GaugeAndOrder, fix_gauge
from protocol.solver.team import run_alone, team_of_one

_PASSES = 6
"""Each shrinks the marginals, which lets more loop closures stand out, and costs new draws."""
_STRICT_GATE = 0.6 * GATE
"""An outlier here bends all later tests, while an inlier left out gets another test. Empirical."""
_REWEIGHTINGS, _KNEE = 4, 1 / 4
"""Steps in which a new loop closure's weighted cost is capped at this share of the gate, so that an
outlier among them cannot drag the map. Empirical: a lower cap needs more steps."""
_LEAST_FIRST_SCALE = 0.02
"""The first scale comes from the cycles that close best, so it may be far too low."""
_LEAST_EXTENT = 1e-9
"""Metres. The map of a robot that never moved still needs a size with a logarithm."""


@dataclass(frozen=True)
class OwnMap:
    """An estimate from a robot's `inner` measurements, and its marginals.

    They are sampled by perturbation (Papandreou and Yuille 2010): docs/method.md, eq. 14.
    """

    block: Block
    robot: str
    gauge: GaugeAndOrder
    poses: Floats
    accepted: Mask

    @staticmethod
    def of(block: Block, robot: str, accepted: Mask, poses: Floats | None = None) -> "OwnMap":
        """With no `poses`, it is solved from nothing, and each piece keeps its first row."""
        team, table = team_of_one(robot), block.measurements[accepted]
        chosen = replace(block, measurements=table, frame=robot)
        gauge = run_alone(fix_gauge(chosen, team))
        if poses is None:
            poses, _ = run_alone(chordal_initialisation(chosen, team, gauge, block.poses))
        return OwnMap(block, robot, gauge, poses, accepted)

    @cached_property
    def _private_draws(self) -> Floats:
        """Seeded, so that a robot's own verdicts repeat. Anyone could invert them: never send."""
        seed = [np.count_nonzero(self.accepted), *self.robot.encode()]
        return self._draw(np.random.default_rng(seed).standard_normal)

    def draws_to_send(self, secret: Secret) -> Floats:
        """New each time: noise used twice would cancel in the difference of two messages."""
        return self._draw(secret.normal)

    def _draw(self, normal: Callable[[int], Floats]) -> Floats:
        table, planar = self.block.measurements[self.accepted], self.block.planar
        system = pose_system(table, self.poses, planar)
        return draw_errors(system, self.poses, self.gauge.unpinned, planar, normal)

    def extent(self) -> float:
        return extent_of(self.block.measurements, self.poses[: self.block.own])

    def closures(self, table: RelativePoses) -> ClosureEnds:
        draws = self._private_draws
        return ClosureEnds.of(table, self.poses, draws, self.block.planar, self.extent())

    def mahalanobis(self) -> Floats:
        """The squared distance of each measurement from closing its loop: 0 for the accepted."""
        mahalanobis = np.zeros(len(self.accepted))
        if not self.accepted.all():
            mahalanobis[~self.accepted] = self.cycles().mahalanobis
        return mahalanobis

    def cycles(self) -> CycleErrors:
        """The loop that each measurement left out would close."""
        return self.closures(self.block.measurements[~self.accepted]).within_one_piece()


def extent_of(table: RelativePoses, poses: Floats) -> float:
    """How far off an outlier is apt to be."""
    steps = pose.distance(table.source_T_target)
    spread = np.sqrt(poses[:, :3, 3].var(axis=0).sum())
    return float(max(spread, np.median(steps) if len(steps) else 1.0, _LEAST_EXTENT))


def build_own_map(block: Block, robot: str) -> OwnMap:
    """Start from what is trusted, and close the loops that outliers hardly could."""
    trusted = block.measurements.trusted
    own = OwnMap.of(block, robot, trusted)
    if len(bridges := _bridges(own)):
        own = OwnMap.of(block, robot, trusted | np.isin(np.arange(len(trusted)), bridges))
    gnc = GraduatedSolve(block, team_of_one(robot), own.poses, 1.0, own.accepted, own.gauge)
    for done in range(_PASSES):
        if own.accepted.all():
            break
        cycles = own.cycles()
        if not done and (seen := cycles.least_scale()):
            gnc.scale = max(with_margin(seen), _LEAST_FIRST_SCALE)
        candidates = own.accepted.copy()
        candidates[~own.accepted] = _clear_inliers(cycles, gnc.scale)
        if np.array_equal(candidates, own.accepted):
            break
        del own  # Its draws would add to the peak of memory.
        for _ in range(_REWEIGHTINGS):
            knee = GATE * gnc.scale * _KNEE
            soft = candidates * knee / np.maximum(gnc.costs(), knee)
            run_alone(gnc.step(np.where(gnc.known_inliers, 1.0, soft)))
            if (gnc.costs()[candidates & ~gnc.known_inliers] < knee).all():
                break
        accepted = run_alone(gnc.solve_truncated(candidates))
        own = OwnMap.of(block, robot, accepted, gnc.poses)
    return own


def _clear_inliers(cycles: CycleErrors, scale: float) -> Mask:
    gated = cycles.mahalanobis < _STRICT_GATE * scale
    needed = np.log(np.count_nonzero(~gated) + 1) + CHANCE_MARGIN
    return np.asarray(gated & (cycles.evidence(scale) > needed))


def _bridges(own: OwnMap) -> Ints:
    """Measurements that join the pieces, without a loop: an object's best sighting, or for want
    of odometry the steps from each keyframe to the next."""
    table, piece = own.block.measurements, own.gauge.piece
    between = np.flatnonzero(piece[table.source] != piece[table.target])
    if not len(between):
        return between
    table, weights = table[between], cluster_weights(own.block, ~table.trusted)[between]
    sides = np.column_stack([piece[table.source], piece[table.target]])
    closures = own.closures(table).swapped(sides[:, 0] > sides[:, 1])
    sides.sort(axis=1)
    sets = consistent_sets(table, closures, sides, weights, 1.0)
    seeds = np.array([each.seeds[0] for each in sets])
    evidence = np.array([each.evidence for each in sets])
    seeds = seeds[np.lexsort([np.abs(table.source - table.target)[seeds], -evidence])]
    ranks = sparse.coo_array((1 + np.arange(len(seeds)), tuple(sides[seeds].T)), (len(piece),) * 2)
    return np.asarray(between[seeds[minimum_spanning_tree(ranks).data.astype(np.int64) - 1]])
