"""Teams on the condensed method, and their meetings."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from agent.swarm.simulator import Simulator
from protocol.graph import pose
from protocol.solver.settings import SolverSettings
from protocol.team.settings import Settings
from tests.protocol.team import worlds
from tests.protocol.team.wiretap import Wiretap

PLAIN = Settings(SolverSettings(robust=False), worlds.LINK)
ROBUST = Settings(SolverSettings(), worlds.LINK)
TRIANGLE = [(0, 1), (1, 2), (0, 2)]


def start(graph, settings=PLAIN, together=False, others=None, **more):
    """A simulator that has run until all is settled. `others` has single robots' own settings."""
    inputs = worlds.all_at_once(graph, together)
    mission = worlds.mission_of(graph, inputs, settings, **more)
    mission = replace(mission, settings=mission.settings | (others or {}))
    simulator = Simulator(mission, on_packet=(tap := Wiretap()))
    simulator.tap, simulator.ending = tap, simulator.run()
    assert simulator.ending.settled
    return simulator


def meet(simulator, *pairs, seconds=None):
    """One pair after the other, each until it is settled, or for so many seconds."""
    for pair in pairs:
        worlds.move(simulator, *pair, worlds.NEAR)
        if seconds is None:
            assert worlds.go_on(simulator, 2).settled
        else:
            simulator.script(simulator.now + seconds, lambda: None)
            simulator.run(overtime=0)
        worlds.move(simulator, *pair, worlds.FAR)
    return worlds.go_on(simulator, 1)


def frames(ending):
    return {name: each.frame for name, each in ending.statuses.items()}


def verdicts(estimate):
    return {(each.source, each.target, each.pose): each.verdict for each in estimate.measurements}


def disagreement(estimates):
    """The most by which a robot's idea of a separator differs from its owner's."""
    own = {(name, k.id): k.pose for name, each in estimates.items() for k in each.keyframes}
    pairs = [
        (k.pose, own[name, k.id])
        for each in estimates.values()
        for name, heard in each.separators.items()
        for k in heard
    ]
    return np.abs(np.diff(pose.from_xyz_xyzw(pairs), axis=1)).max()


def replace_solver(settings, **changes):
    return structs.replace(settings, solver=structs.replace(settings.solver, **changes))
