"""Runs the robust solver in lockstep, and reads its verdicts for the whole graph."""

from dataclasses import dataclass, replace

import numpy as np

from protocol.graph.team_graph import TeamGraph
from protocol.solver.outliers import robust
from protocol.solver.settings import SolverSettings
from tests import reference
from tests.protocol.solver import lockstep

LIVE, BATCH = SolverSettings("accelerated"), SolverSettings("accelerated", accept_unverified=True)


def held_by(graph, name):
    mine = graph.owner == graph.robots.index(name)
    return np.flatnonzero(mine[graph.by_row.source] | mine[graph.by_row.target])


@dataclass
class Classified:
    graph: TeamGraph
    run: lockstep.Run

    @property
    def solutions(self):
        return {name: outcome.solution for name, outcome in self.run.outcomes.items()}

    @property
    def frames(self):
        return {name: solution.frame for name, solution in self.solutions.items()}

    @property
    def poses(self):
        return self.run.poses(self.graph)

    def verdicts(self, kind="rejected"):
        """Raises AssertionError unless both ends of each measurement give the same one."""
        said = np.zeros((2, len(self.graph.measurements)), bool)
        for name, solution in self.solutions.items():
            said[getattr(solution, kind).astype(int), held_by(self.graph, name)] = True
        assert not said.all(axis=0).any(), "the two ends differ"
        return said[1]

    def gap(self, false=None):
        """How far the cost of the true measurements is above their optimum, as a share of it."""
        table = self.graph.measurements
        true = replace(self.graph, measurements=table if false is None else table[~false])
        return reference.gap(true, self.poses)


def classify(graph, settings=LIVE, **options):
    return Classified(graph, lockstep.run(robust.solve, lockstep.cut(graph), settings, **options))


def classify_again(earlier, graph, present=None, regrouped=False):
    """The next epoch, on a graph that has the earlier one's measurements first."""
    old = len(earlier.graph.measurements)
    fresh = np.arange(len(graph.measurements)) >= old
    rejected = np.append(earlier.verdicts(), np.zeros(fresh.sum(), bool))
    blocks = {
        name: replace(block, rejected=rejected[held_by(graph, name)], regrouped=regrouped)
        for name, block in lockstep.cut(
            graph, earlier.poses, earlier.frames, present, fresh
        ).items()
    }
    return Classified(graph, lockstep.run(robust.solve, blocks, LIVE, solved=True))
