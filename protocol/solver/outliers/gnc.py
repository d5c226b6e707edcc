"""Tests loop closures jointly, by reweighted least squares that admits them gradually.

One outside the gate gets a weight that caps its cost (docs/method.md, eq. 17). The map gives way
just if its drift can explain the residual, so this acts as a Mahalanobis test against the whole
team's covariance, which nobody has to compute.

Like graduated non-convexity (GNC-TLS, Yang et al. 2020), it aims at truncated least squares through
a series of weighted solves. The weights and the schedule are not theirs: GNC starts convex, with
all measurements in, and this starts from the inliers and widens a cutoff on the residual.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from protocol.graph.arrays import Floats, Mask
from protocol.graph.factors.relative_pose import costs
from protocol.solver.block import Block
from protocol.solver.outliers.clusters import cluster_weights
from protocol.solver.outliers.scale import GATE, NEAR_ZERO, estimate_scale
from protocol.solver.sweeps.gauge import GaugeAndOrder
from protocol.solver.sweeps.refinement import refine
from protocol.solver.sweeps.share import shares
from protocol.solver.team import OVERFLOW, Program, Team

STEPS_BEFORE_GATING = 3
"""Gauss-Newton steps for a map whose inliers have changed, before its residuals are believed."""
TOLERANCE = 1e-4
"""Ten times the final solve's, since these residuals are only compared with a wide gate."""
_FULL_STRENGTH_CLUSTERS = 8
"""More share this many gates of cost: each is then likelier false, and together they could tear."""
_WIDENING, _PAST_NEAREST = 4.0, 2
"""Of the cutoff, over the last and over the next cost. Faster saves rounds, and sorts less well."""
_CLUSTER_EXPONENT = 0.8
"""At 1 a whole cluster would weigh no more than a single loop closure."""
_CONVERGING = 1.5
"""A cost that one step divides by this is on its way in, and earns another. Empirical."""
_STEPS_AT_A_CUTOFF, _MOST_STEPS = 4, 80
"""Bounds on the rounds spent on loop closures that creep towards the gate and never pass it."""
_TRUNCATED_PASSES, _STEPS_A_PASS = 6, 2
"""Borderline ones may flip for ever, and a set that may change is not worth an exact solve."""


@dataclass
class Graduation(ABC):
    """A working estimate, apart from the one that the robot keeps."""

    block: Block
    team: Team
    poses: Floats
    scale: float
    known_inliers: Mask
    """The measurements that count in full, whatever their residual."""
    cut_short: bool = field(default=False, kw_only=True)
    """The budget ran out."""

    def costs(self) -> Floats:
        return costs(self.block.measurements, self.poses)

    def inliers(self) -> Mask:
        return self.known_inliers | (self.costs() < GATE * self.scale)

    @abstractmethod
    def step(self, weights: Floats | Mask, steps: int = 1) -> Program[None]:
        """Gauss-Newton steps, with each measurement's cost multiplied by its weight."""

    def scale_of(self, accepted: Mask) -> Program[float]:
        return estimate_scale(self.block, self.team, self.costs(), accepted)

    def total(self, values: Floats | Mask) -> Program[float]:
        """Summed over the team's measurements, each counted once."""
        return float((yield from self.team.reduce([float(shares(self.block) @ values)]))[0])

    def solve_truncated(self, candidates: Mask) -> Program[Mask]:
        """Truncated least squares: solve, estimate the scale and gate, until the inliers stay."""
        accepted = self.inliers() & candidates
        for _ in range(_TRUNCATED_PASSES):
            yield from self.step(accepted, _STEPS_A_PASS)
            if self.cut_short:
                break
            self.scale = yield from self.scale_of(accepted)
            before, accepted = accepted, self.inliers() & candidates
            if not (yield from self.total(before != accepted)):
                break
        return accepted

    def graduate(self, among: Mask, cutoff: float = 0.0) -> Program[None]:
        """Weigh in those outside the gate that cost less than `cutoff`, then ever farther ones. The
        near ones are the likelier inliers, and once in they stiffen the map against the rest."""
        steps_here, moving = 0, cutoff > 0
        for _ in range(_MOST_STEPS):
            if not moving or steps_here >= _STEPS_AT_A_CUTOFF:
                nearest = yield from self._nearest_beyond(among, cutoff)
                if nearest < OVERFLOW:
                    cutoff, steps_here = max(_WIDENING * cutoff, _PAST_NEAREST * nearest), 0
                elif not moving:
                    return
            if self.cut_short:
                return
            moving = yield from self._reweighted_step(among, cutoff)
            steps_here += 1

    def _nearest_beyond(self, among: Mask, cutoff: float) -> Program[float]:
        outside = self.costs()[among & ~self.inliers()]
        nearest = outside[outside >= cutoff].min(initial=OVERFLOW)
        return float(-(yield from self.team.reduce(maxima=[-nearest]))[0])

    def _reweighted_step(self, among: Mask, cutoff: float) -> Program[bool]:
        """Whether any is on its way in."""
        before, inliers = self.costs(), self.inliers()
        outside = among & ~inliers
        weights = cluster_weights(self.block, outside & (before < cutoff)) ** _CLUSTER_EXPONENT
        if not (clusters := (yield from self.total(weights))):
            return False
        strength = GATE * self.scale * min(1.0, _FULL_STRENGTH_CLUSTERS / clusters)
        capped = strength * weights / np.maximum(before, NEAR_ZERO)
        yield from self.step(np.where(inliers, 1.0, capped))
        after = self.costs()
        converging = outside & (after < cutoff) & ((_CONVERGING * after < before) | self.inliers())
        return (yield from self.total(converging)) > 0


@dataclass
class GraduatedSolve(Graduation):
    """By the members of an epoch, in lock-step."""

    gauge: GaugeAndOrder

    def step(self, weights: Floats | Mask, steps: int = 1) -> Program[None]:
        weighted = replace(self.block, measurements=self.block.measurements.weighted(weights))
        self.team.kept = None
        outcome = yield from refine(weighted, self.team, self.gauge, self.poses, TOLERANCE, steps)
        self.poses = outcome.solution.poses
        self.cut_short |= outcome.result == "out of budget"
