"""Each special rule is needed by a generated graph. docs/solver-rules.md has the wider figures."""

from math import inf

import numpy as np
import pytest

from protocol.solver.settings import SolverSettings
from protocol.solver.sweeps import conjugate, refinement
from protocol.solver.sweeps.distributed import solve
from tests import reference
from tests.protocol.solver.families import globe, overconfident, streets
from tests.protocol.solver.lockstep import cut, run
from tests.protocol.solver.outliers.classified import BATCH, classify
from tests.protocol.solver.outliers.falsify import with_false_closures


def wild_globe(seed):
    return overconfident(globe(seed, 12, 20, 3, 0.05, 0.2), 30)


@pytest.mark.parametrize("seed", range(2))
def test_a_dense_graph_of_wild_rotations_loses_no_closure(seed):
    classified = classify(wild_globe(seed), BATCH)
    assert not classified.verdicts().any()
    assert classified.gap() < 1e-4


def test_wild_rotations_are_no_excuse_for_many_false_closures():
    clean = wild_globe(0)
    graph, false = with_false_closures(clean, reference.optimal_poses(clean), 0.03, 1, seed=0)
    assert classify(graph, BATCH).verdicts()[false].mean() > 0.8


def test_long_runs_of_false_closures_are_not_taken_for_noise():
    clean = streets(0, 400, 3, 0.6, 0.02, 0.002)
    graph, false = with_false_closures(clean, reference.optimal_poses(clean), 0.88, 80, seed=0)
    assert np.array_equal(classify(graph, BATCH).verdicts(), false)


@pytest.mark.parametrize(("rule", "seed"), [(conjugate, 4), (refinement, 7)])
def test_a_solve_that_outlasts_its_patience_ends_sooner_and_still_near(rule, seed, monkeypatch):
    """At full patience the saving is within what rounding does to the rounds, so cut it short."""
    graph, rounds = streets(seed, 600, 4, 0.3, 0.01, 0.02), []
    for patience in (rule._PATIENCE / 20, inf):
        monkeypatch.setattr(rule, "_PATIENCE", patience)
        ran = run(solve, cut(graph), SolverSettings("accelerated"))
        assert ran.result == "converged"
        assert reference.gap(graph, ran.poses(graph)) < 1e-3
        rounds.append(ran.rounds)
    assert rounds[0] < 0.95 * rounds[1]
