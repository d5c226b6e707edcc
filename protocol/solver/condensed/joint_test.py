"""The joint test for outliers of `outliers.gnc`, run by one robot on its condensed graph."""

from dataclasses import dataclass, replace

import numpy as np

from protocol.graph.arrays import Floats, Mask
from protocol.solver.block import Block
from protocol.solver.condensed.graph import CondensedGraph
from protocol.solver.local.marginals import draw_errors
from protocol.solver.outliers.clusters import RADIUS, cluster_weights
from protocol.solver.outliers.cycles import ClosureEnds
from protocol.solver.outliers.from_scratch import HOPELESS
from protocol.solver.outliers.gnc import TOLERANCE, Graduation
from protocol.solver.outliers.own_map import extent_of
from protocol.solver.outliers.scale import GATE, estimate_scale
from protocol.solver.outliers.subset import widen
from protocol.solver.team import Program, run_alone, team_of_one

_MOST_CLUSTERS = 100
"""Outside the gate. Each adds fill-in to the factorisation, so more are first sifted."""
_CLUSTERS_AT_ONCE, _STEPS_AT_ONCE, _FAILING_AT_ONCE = 300, 4, 0.02
"""So many take up to 80 steps to admit gradually, each of seconds in a map that has them. They get
one short trial together, which counts if no more than this share fails."""


@dataclass
class JointTest(Graduation):
    graph: CondensedGraph

    @staticmethod
    def of(
        graph: CondensedGraph,
        tested: Mask,
        strength: Floats,
        poses: Floats,
        scale: float,
        known_inliers: Mask,
    ) -> "JointTest":
        """Its own masks are over the `tested` measurements alone."""
        graph = replace(graph, measurements=graph.measurements.weighted(strength)[tested])
        known = known_inliers[tested]
        return JointTest(as_block(graph, poses), team_of_one(""), poses, scale, known, graph)

    def step(self, weights: Floats | Mask, steps: int = 1) -> Program[None]:
        self.poses, _ = self.graph.solve(weights, self.poses, TOLERANCE, steps)
        yield from ()

    def graduate(self, among: Mask, cutoff: float = 0.0) -> Program[None]:
        inliers = self.inliers()
        if cluster_weights(self.block, among & ~inliers).sum() > _MOST_CLUSTERS:
            among = among & ~self._hopeless(among & ~inliers, inliers)
        if cluster_weights(self.block, among & ~inliers).sum() > _CLUSTERS_AT_ONCE:
            self._try_at_once(among | inliers)
        return super().graduate(among, cutoff)

    def _try_at_once(self, candidates: Mask) -> None:
        """Keeps the map in which they all count, if nearly all then pass. Else nothing changes."""
        trial = replace(self, poses=self.graph.start(candidates, self.poses))
        gate, free = GATE * self.scale, ~self.known_inliers
        for _ in range(_STEPS_AT_ONCE):
            capped = gate / np.maximum(trial.costs() * free, gate)
            run_alone(trial.step(candidates * capped))
        outside = trial.costs() >= gate
        strained = outside & self.known_inliers & (self.costs() < gate)
        if not strained.any() and outside[candidates & free].mean() < _FAILING_AT_ONCE:
            self.poses = trial.poses

    def _hopeless(self, outside: Mask, inliers: Mask) -> Mask:
        """Those that the drift of the inliers' map could never explain."""
        table, component = self.graph.measurements, self.graph.components(inliers)
        outside = outside & (component[table.source] == component[table.target])
        if not outside.any():
            return np.zeros_like(inliers)
        extent = extent_of(table, self.poses)
        cycles = closure_ends(
            self.graph, inliers.astype(np.float64), self.poses, outside, extent
        ).within_one_piece()
        return widen(outside, cycles.mahalanobis >= HOPELESS * max(self.scale, 1.0))

    def scale_of(self, accepted: Mask) -> Program[float]:
        graph, table = self.graph, self.graph.measurements
        tied = np.union1d(table.source[accepted], table.target[accepted])
        pieces = int(graph.components(accepted).max()) + 1
        # The cyclomatic number of it all, less what the measurements alone will be counted as.
        loops = len(graph.edges) + graph.hidden_loops + len(tied) - len(graph.ids) + pieces - 1
        more = graph.summary_cost(self.poses), loops
        return estimate_scale(self.block, self.team, self.costs(), accepted, more)


def closure_ends(
    graph: CondensedGraph, weights: Floats, poses: Floats, which: Mask, extent: float
) -> ClosureEnds:
    """Of those measurements, with the marginals that the `weights` give."""
    system, free = graph.system(weights, poses)
    # These draws never leave the robot, so a seed will do.
    draws = draw_errors(system, poses, free, graph.planar, np.random.default_rng(0).standard_normal)
    return ClosureEnds.of(graph.measurements[which], poses, draws, graph.planar, extent)


def as_block(graph: CondensedGraph, poses: Floats) -> Block:
    """As one robot's block, with ids under which no cluster spans two robots or holds an object."""
    apart = (np.diff(graph.owner) != 0) | (graph.ids[:-1] < 0)
    gaps = np.where(apart, RADIUS + 1, np.minimum(np.diff(graph.ids), RADIUS + 1))
    ids, none = np.append(0, np.cumsum(gaps)), np.zeros(len(graph.measurements), np.bool_)
    return Block(graph.planar, len(ids), ids, poses, "", graph.measurements, {}, {}, none, none)
