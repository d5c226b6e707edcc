"""The condensed graph: one robot's own graph, the others' summaries, and what joins them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.factor_graph import FactorGraph
from protocol.graph.factors.relative_pose import RelativePoses, costs
from protocol.graph.variables import POSE
from protocol.solver.condensed.edges import Edges, edge_system
from protocol.solver.local.components import components, first_of_each
from protocol.solver.local.gauss_newton import optimise
from protocol.solver.local.linear import System, pose_system
from protocol.solver.local.start import chordal_start

_SAFE_ANGLE = 0.5
"""Radians. From a start with a larger error, Gauss-Newton may end in a local minimum."""
_TOLERANCE, _STEPS = 1e-7, 50
"""For the robot's own step: far below the change that is worth publishing."""


@dataclass(frozen=True)
class CondensedGraph:
    """Rows go by robot, this one first, and then by ascending id."""

    planar: bool
    owner: Ints
    """Each row's robot. This one is 0."""
    ids: Ints
    measurements: RelativePoses
    """The robot's own, then those between any two robots. Their ends are rows."""
    edges: Edges
    """Of the other robots' summaries."""
    hidden_cost: float
    hidden_loops: int
    """What those robots' graphs have, and their summaries do not."""

    @cached_property
    def own(self) -> Mask:
        """The measurements between the robot's own rows."""
        table = self.measurements
        return np.asarray((self.owner[table.source] == 0) & (self.owner[table.target] == 0))

    def components(self, used: Mask) -> Ints:
        """Of the rows, as the summaries and those measurements join them."""
        table = self.measurements
        source = np.append(table.source[used], self.edges.source)
        return components(len(self.ids), source, np.append(table.target[used], self.edges.target))

    def groups(self, used: Mask) -> Ints:
        """Of the robots, as those measurements join them."""
        ends = (self.owner[end[used]] for _, end in self.measurements.ends())
        return components(int(self.owner.max()) + 1, *ends)

    def summary_cost(self, poses: Floats) -> float:
        """Of the other robots' graphs, as far as their summaries tell."""
        edges = self.edges.costs(poses[self.edges.source], poses[self.edges.target])
        return max(float(edges.sum()) + self.hidden_cost, 0.0)

    def cost(self, weights: Floats | Mask, poses: Floats) -> float:
        return float(costs(self.measurements, poses) @ weights) + self.summary_cost(poses)

    def start(self, weights: Floats | Mask, poses: Floats, placed: Mask | None = None) -> Floats:
        """The `placed` poses, with the others hung on them, or else a chordal start."""
        graph = self._weighted(weights, poses)
        table = RelativePoses.join([self._used(weights), self.edges.isotropic()])
        isotropic = replace(graph, factors=(table,))
        if placed is None:
            return chordal_start(isotropic).values[POSE]
        warm = poses if placed.all() else chordal_start(isotropic, held=placed).values[POSE]
        errors = pose.between(warm[table.source] @ table.source_T_target, warm[table.target])
        if pose.angle(errors).max(initial=0.0) < _SAFE_ANGLE:
            return warm
        cold = chordal_start(isotropic).values[POSE]
        return min(warm, cold, key=lambda start: self.cost(weights, start))

    def solve(
        self,
        weights: Floats | Mask,
        poses: Floats,
        tolerance: float = _TOLERANCE,
        steps: int = _STEPS,
        held: Mask | None = None,
    ) -> tuple[Floats, bool]:
        """The poses, with each measurement's cost times its weight, and whether they converged."""
        solved, converged = optimise(self._weighted(weights, poses), held, tolerance, steps)
        return solved.values[POSE], converged

    def aligned(self, used: Mask, seeds: Mask, poses: Floats) -> Floats:
        """With each component of the `used` moved rigidly to where the seeds put it."""
        if not seeds.any():
            return poses
        table, component = self.measurements[seeds], self.components(used)
        between = poses[table.source] @ table.source_T_target @ pose.inverse(poses[table.target])
        source, target = component[table.source], component[table.target]
        count = int(component.max()) + 1
        factors = (replace(table, source=source, target=target, source_T_target=between),)
        rigid = FactorGraph(
            {POSE: np.arange(count)}, {POSE: pose.identity(count)}, factors, self.planar
        )
        return np.asarray(chordal_start(rigid).values[POSE][component] @ poses)

    def system(self, weights: Floats, poses: Floats) -> tuple[System, Mask]:
        """A Gauss-Newton step, with the measurements first. And the rows that are not its gauge."""
        measured = pose_system(self._used(weights), poses, self.planar)
        parts = measured, edge_system(self.edges, poses, self.planar)
        stacked = zip(*((each.ends, each.jacobians, each.errors) for each in parts), strict=True)
        free = ~first_of_each(self.components(weights > 0))
        return System(len(poses), *map(np.concatenate, stacked)), free

    def _used(self, weights: Floats | Mask) -> RelativePoses:
        return self.measurements.weighted(weights)[weights > 0]

    def _weighted(self, weights: Floats | Mask, poses: Floats) -> FactorGraph:
        factors = tuple(each for each in (self._used(weights), self.edges) if len(each))
        return FactorGraph({POSE: np.arange(len(poses))}, {POSE: poses}, factors, self.planar)
