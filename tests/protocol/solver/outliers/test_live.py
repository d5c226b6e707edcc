"""Epoch after epoch: verdicts stand while they fit, and change when they do not."""

from dataclasses import replace

import numpy as np
import pytest

from agent.formats.dataset import Dataset
from agent.swarm.team_map import gather
from protocol.graph import pose
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.solver.local.centralised import gauss_newton
from protocol.solver.sweeps import distributed
from protocol.team.settings import Settings
from tests.protocol.solver import lockstep
from tests.protocol.solver.outliers.classified import LIVE, classify, classify_again
from tests.protocol.solver.outliers.falsify import (
    with_false_closures,
    with_groups,
    with_measurements,
)
from tests.protocol.team import worlds
from tests.protocol.team.privacy.verbatim import check_final_poses
from tests.protocol.team.privacy.wire_audit import AuditedSimulator


def plain_rounds(earlier, graph):
    fresh = np.arange(len(graph.measurements)) >= len(earlier.graph.measurements)
    blocks = lockstep.cut(graph, earlier.poses, earlier.frames, fresh=fresh)
    return lockstep.run(distributed.solve, blocks, LIVE, solved=True).rounds


def test_a_new_closure_that_fits_costs_one_more_round():
    graph = worlds.random_team(0, shared=12)
    earlier = classify(replace(graph, measurements=graph.measurements[:-1]))
    classified = classify_again(earlier, graph)
    assert not classified.verdicts().any()
    assert classified.run.rounds == plain_rounds(earlier, graph) + 1


@pytest.mark.parametrize("present", [None, ("r0", "r1"), ("r0",)])
def test_a_new_false_closure_is_rejected_whoever_is_there(present):
    earlier = classify(worlds.random_team(1))
    graph, false = with_measurements(earlier.graph, [1], [18], pose.identity(1))
    classified = classify_again(earlier, graph, present)
    assert np.array_equal(classified.verdicts(), false)
    assert np.nanmax(np.abs(classified.poses - earlier.poses)) < 0.01


def test_a_wrong_merge_is_undone_by_better_evidence():
    true = worlds.random_team(2, 2, 40, shared=8)
    own = replace(true, measurements=true.measurements[:-8])
    rng = np.random.default_rng(0)
    folded, false = with_groups(own, gauss_newton(true), [(3, 70)], 3, rng)
    earlier = classify(folded)
    assert earlier.frames["r1"] == "r0" and not earlier.verdicts().any()

    whole = RelativePoses.join([folded.measurements, true.measurements[-8:]])
    classified, false = (
        classify_again(earlier, replace(true, measurements=whole)),
        np.pad(false, (0, 8)),
    )
    assert np.array_equal(classified.verdicts(), false)
    assert classified.gap(false) < 1e-4


def test_a_true_closure_that_was_rejected_is_taken_back():
    graph = worlds.random_team(3)
    earlier = classify(graph)
    for name in ("r1", "r2"):
        earlier.solutions[name].rejected[-1] = True
    assert not classify_again(earlier, graph, regrouped=True).verdicts().any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.no_cover  # A long simulation, which tracing slows by more than half.
def test_a_mission_ends_clean_and_only_separators_travel(seed):
    true = worlds.random_team(seed, 3, 30, seed == 0, [(0, 1), (1, 2), (0, 2)], shared=8)
    graph, false = with_false_closures(true, gauss_newton(true), 0.3, 1, seed)
    inputs, rng = worlds.all_at_once(graph), np.random.default_rng(seed)
    for name, timed in inputs.items():
        late = [not getattr(each, "trusted", True) for _, each in timed]
        times = rng.uniform(0, 12, len(timed)) * late
        inputs[name] = [(at, each) for at, (_, each) in zip(times, timed, strict=True)]
    simulator = AuditedSimulator(worlds.mission_of(graph, inputs, Settings(LIVE, worlds.LINK)))
    ending = simulator.run()
    check_final_poses(simulator.tap, graph, ending.estimates)
    team = gather(Dataset(graph, graph.owner[graph.by_row.source]), ending.estimates)
    assert np.array_equal(team.rejected, false)
    assert worlds.gap(true, ending.estimates) < 1e-3
