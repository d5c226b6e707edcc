"""Teams that never meet more than two at a time. Run with -s to see the counts."""

from itertools import cycle

import pytest

from agent.formats.inputs import read_dataset
from agent.swarm.simulator import Simulator
from protocol.solver.settings import SolverSettings
from protocol.team.settings import Settings
from tests.data import DATA, needs_data
from tests.protocol.team import worlds
from tests.protocol.team.wiretap import shared_measurements

pytestmark = pytest.mark.no_cover  # Long simulations, which tracing slows by more than half.


@needs_data("grids/{robots}robots")
@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("robots", [4, 9])
@pytest.mark.parametrize("method", ["condensed", "accelerated"])
def test_meetings_of_two_bring_a_grid_to_one_frame_near_the_optimum(method, robots, robust):
    graph = read_dataset(DATA / "grids" / f"{robots}robots", None).graph
    # Highest names first: the last frame to arrive is the one that all must move to.
    pairs = sorted((pair for pair in shared_measurements(graph) if pair[0] < pair[1]), reverse=True)
    settings = Settings(SolverSettings(method, robust=robust), worlds.LINK)
    simulator = Simulator(worlds.mission_of(graph, worlds.all_at_once(graph, False), settings))
    simulator.run()
    most = len(pairs) * (10 if method == "accelerated" else 2)
    for meetings, pair in enumerate(cycle(pairs), 1):
        assert meetings <= most
        worlds.move(simulator, *pair, worlds.NEAR)
        estimates = worlds.go_on(simulator, 2).estimates
        linked = [each.name for each in simulator.statuses()[pair[0]].neighbours if each.linked]
        assert linked == [pair[1]]
        worlds.move(simulator, *pair, worlds.FAR)
        frames = {each.frame for each in estimates.values()}
        if len(frames) == 1 and (gap := worlds.gap(graph, estimates)) < 0.01:
            print(f"{method}, {robots} robots: {gap:.2%} after {meetings} meetings")
            return
