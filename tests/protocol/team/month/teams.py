"""A working team of front ends, and what may then happen to it."""

from itertools import combinations

from agent.swarm.simulator import Host, Simulator
from protocol.solver.settings import SolverSettings
from protocol.team.settings import Settings
from tests.protocol.team import worlds
from tests.protocol.team.month.front_ends import FrontEnd, settle, simulate

ALL = range(30)


def working_team(names, later="", method="condensed", kind=Simulator):
    """All in range, each with closures to those before it. And each robot's inputs."""
    simulator = simulate(names + later, Settings(SolverSettings(method), worlds.LINK), kind)
    fronts = {
        name: FrontEnd(name, ord(name), (3 * n, 9 - 4 * n, n)) for n, name in enumerate(names)
    }
    inputs = {name: each.drive(len(ALL)) for name, each in fronts.items()}
    for first, second in combinations(names, 2):
        worlds.move(simulator, first, second, worlds.NEAR)
        inputs[second] += fronts[second].closures(ALL, fronts[first], ALL, 8)
        inputs[first] += fronts[first].closures(ALL, fronts[second], ALL, 7)
    for name in names:
        simulator.feed(name, inputs[name])
    settle(simulator)
    return simulator, fronts, inputs


def lose_store(simulator, name, journal=(), slots=(), goodbye=True):
    """Its neighbours stay as near as they were."""
    ranges, boots = simulator.hosts[name].ranges, simulator.hosts[name].boots
    if goodbye:
        simulator.hosts[name].robot.leave()
        simulator.poll(name)
    simulator.hosts[name] = Host(None, list(journal), dict(slots), ranges=ranges, boots=boots)
    simulator.boot(name)


def operate(simulator, name, operation, *arguments):
    result = getattr(simulator.hosts[name].robot.operations, operation)(*arguments)
    simulator.poll(name)
    return result


def part(simulator, name):
    for other in simulator.hosts.keys() - {name}:
        worlds.move(simulator, name, other, worlds.FAR)
