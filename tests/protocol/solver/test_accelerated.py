from dataclasses import replace

import numpy as np
import pytest

from agent.formats.inputs import read_dataset
from protocol.graph import pose
from protocol.solver.local.centralised import gauss_newton
from protocol.solver.settings import SolverSettings
from protocol.solver.sweeps.distributed import solve
from tests.data import DATA, needs_data
from tests.protocol.solver.graphs import (
    assert_copies_agree,
    assert_valid,
    chain,
    laps,
    measured,
    reweighted,
)
from tests.protocol.solver.lockstep import cut, dead_reckon, run
from tests.reference import gap

SETTINGS = SolverSettings("accelerated")


def go_on(graph, poses, fresh=None, **options):
    """Solve again from poses that are all in one frame."""
    fresh = np.zeros(len(graph.measurements), bool) if fresh is None else fresh
    blocks = cut(graph, poses, dict.fromkeys(graph.robots, "r0"), fresh=fresh)
    return run(solve, blocks, SETTINGS, solved=True, **options)


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("robots", [1, 2, 6])
def test_it_reaches_the_optimum(robots, planar):
    graph = laps(robots, planar=planar)
    graph = graph if robots > 1 else replace(laps(planar=planar), robots=("r0",))
    graph = replace(graph, owner=graph.owner % robots)
    ran = run(solve, cut(graph), SETTINGS)
    assert ran.result == "converged"
    assert gap(graph, ran.poses(graph)) < 1e-4
    assert ran.outcomes["r0"].solution.cost == pytest.approx(graph.costs(ran.poses(graph)).sum())
    assert pose.are_planar(ran.poses(graph)) == planar
    assert (ran.rounds == 0) == (robots == 1)
    assert_copies_agree(graph, ran)


@needs_data("{name}")
@pytest.mark.parametrize(
    ("name", "robots", "optimum", "most_rounds"),
    [
        ("grids/49robots", None, 60.4391, 100),
        ("graphs/smallGrid3D.g2o", 5, 1025.40, 50),
        ("graphs/sphere_bignoise_vertex3.g2o", 5, 2961756, 300),
        ("graphs/CSAIL.g2o", 5, 31.7037, 120),
        ("graphs/kitti_00.g2o", 5, 125.694, 520),
    ],
)
def test_public_benchmarks(name, robots, optimum, most_rounds):
    graph = read_dataset(DATA / name, robots).graph
    ran = run(solve, cut(graph), SETTINGS)
    assert ran.result == "converged"
    assert graph.costs(ran.poses(graph)).sum() < 1.001 * optimum
    assert ran.rounds <= most_rounds
    assert ran.reductions <= 1.5 * ran.rounds


def test_every_kept_step_is_valid_and_none_raises_the_cost():
    graph, kept = laps(noise=0.15), {}

    def watch(teams):
        for name, team in teams.items():
            if team.kept:
                kept.setdefault(team.kept.cost, {})[name] = team.kept

    ran = run(solve, cut(graph), SETTINGS, watch=watch)
    assert len(kept) > 2
    assert list(kept) == sorted(kept, reverse=True)
    for cost, steps in kept.items():
        poses = np.concatenate([steps[name].poses[: ran.blocks[name].own] for name in graph.robots])
        assert_valid(poses)
        assert np.array_equal(poses[0], np.eye(4))
        assert graph.costs(poses).sum() == pytest.approx(cost)


def test_the_same_input_gives_the_same_bits():
    graph = laps()
    first, second = (run(solve, cut(graph), SETTINGS) for _ in range(2))
    assert np.array_equal(first.poses(graph), second.poses(graph))


def test_a_solved_team_has_little_to_do():
    graph = laps()
    cold = run(solve, cut(graph), SETTINGS)
    warm = go_on(graph, cold.poses(graph))
    assert warm.result == "converged"
    assert warm.rounds <= cold.rounds / 3


def test_a_fresh_loop_closure_after_great_drift_starts_anew():
    graph = laps(planar=True)
    poses = gauss_newton(graph)
    # Wind the middle robot a whole turn too far: a local minimum that no step leaves.
    turns = np.outer(np.linspace(0, 2 * np.pi, 40), [0, 0, 1])
    poses[graph.owner == 1] = poses[graph.owner == 1] @ pose.from_xy_yaw(turns)
    ran = go_on(graph, poses, fresh=~graph.measurements.trusted)
    assert gap(graph, ran.poses(graph)) < 1e-4


@pytest.mark.parametrize("budget", [0, 1, 2, 3, 4, 5, 9])
def test_the_budget_is_kept(budget):
    graph = laps()
    ran = run(solve, cut(graph), SETTINGS, max_rounds=budget)
    assert (ran.result, ran.rounds) == ("out of budget", budget)
    assert_valid(ran.poses(graph))


def test_small_epochs_add_up():
    graph = laps()
    ran = run(solve, cut(graph), SETTINGS, max_rounds=12)
    for _ in range(40):
        ran = go_on(graph, ran.poses(graph), max_rounds=12)
        assert ran.rounds <= 12
        if ran.result == "converged":
            break
    assert gap(graph, ran.poses(graph)) < 1e-3


def with_weights_apart(heavy, orders):
    graph, half = laps(), orders / 2
    table = graph.measurements
    exponents = {
        "odometry": np.where(table.trusted, half, -half),
        "closures": np.where(table.trusted, -half, half),
        "one robot": np.where(graph.owner[table.source] == 1, half, -half),
        "random": np.random.default_rng(0).uniform(-half, half, len(table)),
    }
    return reweighted(graph, 10.0 ** exponents[heavy])


@pytest.mark.parametrize("heavy", ["odometry", "closures", "one robot", "random"])
def test_weights_eight_orders_apart(heavy):
    graph = with_weights_apart(heavy, 8)
    ran = run(solve, cut(graph), SETTINGS)
    assert ran.result == "converged"
    assert gap(graph, ran.poses(graph)) < 1e-4


class FarFromTheOptimum(AssertionError):
    """So that a miss which is expected excuses no other failure."""


MISSES = pytest.mark.xfail(
    raises=FarFromTheOptimum,
    strict=True,
    reason="a team ends metres from the optimum if its closures weigh 1e12 times its odometry",
)


@pytest.mark.parametrize(
    "heavy", ["odometry", pytest.param("closures", marks=MISSES), "one robot", "random"]
)
def test_weights_twelve_orders_apart(heavy):
    graph = with_weights_apart(heavy, 12)
    ran = run(solve, cut(graph), SETTINGS)
    assert_valid(ran.poses(graph))
    if not (above := gap(graph, ran.poses(graph))) < 1e-3:
        raise FarFromTheOptimum(f"{ran.result} at a gap of {above:.3g}")


def test_a_graph_with_no_loop_is_met_exactly():
    graph = measured(dead_reckon(laps()), np.arange(120) // 40, chain(0, 119))
    ran = run(solve, cut(graph), SETTINGS)
    assert ran.result == "converged"
    assert ran.rounds < 10
    assert graph.costs(ran.poses(graph)).sum() < 1e-18


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_cost_that_overflows_is_reported_and_never_sent():
    graph = reweighted(laps(), 1e305)
    ran = run(solve, cut(graph), SETTINGS)
    assert ran.result == "diverged"
    assert_valid(ran.poses(graph))
