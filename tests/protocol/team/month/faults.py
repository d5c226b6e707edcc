"""A seeded mission on the faulty radio, with restarts, a lost store and a retraction."""

from functools import partial
from itertools import combinations
from random import Random

from msgspec.structs import replace

from agent.swarm.mission import Crash, Mission
from protocol.solver.settings import SolverSettings
from protocol.team.settings import Settings
from tests.protocol.team import worlds
from tests.protocol.team.faults import (
    HEALED_AT,
    MULE,
    FaultySimulator,
    add_faults,
    add_mule,
    check_both_ends_agree,
    healed_links,
)
from tests.protocol.team.month.front_ends import FrontEnd, gap, worst_error
from tests.protocol.team.month.teams import lose_store, operate

KEYFRAMES, CLOSURES = 12, 6
"""For each mapping session."""
FAULTS_FROM = 8.0
"""Seconds. Until then all are linked on a sound radio, and one robot has its first store."""


class MonthSimulator(FaultySimulator):
    def delays(self, sender, receiver, size):
        return [0.002] if self.now < FAULTS_FROM else super().delays(sender, receiver, size)


def _restart(front, random, method):
    place = [random.uniform(-6, 6), random.uniform(-6, 6), random.uniform(-3, 3)]
    ways = [
        {"carried_to": place, "new_session": True},
        {"carried_to": place},
        {"carried_to": place, "stamp": 0.0},
        {"carried_to": place, "origin": (90, 40 * len(front.truth), 1)},
        {"reset": True},
    ]
    front.restart(
        **random.choice(ways + [{"carried_to": place, "reset": True}] * (method == "condensed"))
    )


def _drive(fronts, random, method, begins):
    """Each robot's timed inputs. Closures tie each session to one that came before it."""
    inputs, sessions = {name: [] for name in fronts}, []
    for name, front in fronts.items():
        count = random.randint(1, 3)
        for at in sorted(random.uniform(begins[name], HEALED_AT - 10) for _ in range(count)):
            if front.truth:
                _restart(front, random, method)
            ids = range(len(front.truth), len(front.truth) + KEYFRAMES)
            inputs[name] += [(at, each) for each in front.drive(KEYFRAMES)]
            sessions.append((at, front, ids))
    sessions.sort(key=lambda each: each[0])
    for index, (at, *session) in enumerate(sessions[1:], 1):
        (maker, mine), (other, theirs) = random.sample(
            [session, random.choice(sessions[:index])[1:]], 2
        )
        closures = maker.closures(mine, other, theirs, CLOSURES)
        inputs[maker.name] += [(at + random.uniform(0, 4), each) for each in closures]
    return inputs


def _add_first_life(inputs, fronts, loser, random):
    """Gives the closures to its keyframes. They are trusted, so no test of outliers can help."""
    old, other = (
        FrontEnd(loser, random.getrandbits(32), (7, 7, 1)),
        random.choice(sorted(fronts.keys() - {loser})),
    )
    every = range(KEYFRAMES)
    inputs[loser] += [(0.0, each) for each in old.drive(KEYFRAMES)]
    theirs = [replace(each, trusted=True) for each in fronts[other].closures(every, old, every, 3)]
    inputs[other] += [(1.0, each) for each in theirs]
    inputs[loser] += [
        (1.0, replace(each, trusted=True)) for each in old.closures(every, fronts[other], every, 3)
    ]
    return theirs


def _add_retraction(simulator, fronts, random, begins):
    maker, other = (fronts[random.choice(sorted(fronts))] for _ in range(2))
    false = replace(
        maker.closure(9, other, 2, trusted=True), pose=(6.0, -5.0, random.uniform(-3, 3))
    )
    at = random.uniform(max(begins.values()), HEALED_AT - 5)

    def retract():
        if simulator.hosts[maker.name].robot is None:
            return simulator.script(simulator.now + 1, retract)
        listed = operate(simulator, maker.name, "residuals", 1000)()
        ends = (maker.name, 9), (other.name, 2)
        alike = [each for each in listed if (each.source, each.target) == ends]
        for each in alike:
            operate(simulator, maker.name, "retract_measurement", each.id)
        held = simulator.hosts[maker.name].robot.estimate()().measurements
        retracted.extend(each for each in held if (each.source, each.target) == ends)

    retracted = []
    simulator.script(at, partial(simulator.feed, maker.name, [false]))
    simulator.script(at + random.uniform(0, 15), retract)
    return retracted


def check_seed(seed, method="condensed"):
    """Raises AssertionError unless everything holds."""
    random = Random(seed)
    names, planar = [f"r{each}" for each in range(random.randint(2, 4))], random.random() < 0.7
    fronts = {
        name: FrontEnd(name, [seed, n], (2 * n, 0, n), planar) for n, name in enumerate(names)
    }
    loser, lost_at = random.choice(names), random.uniform(FAULTS_FROM, 15)
    begins = dict.fromkeys(names, 0.0) | {loser: lost_at + 0.1}
    inputs = _drive(fronts, random, method, begins)
    old = _add_first_life(inputs, fronts, loser, random)
    healed = healed_links(names, seed, method)
    for pair in combinations(names, 2):
        worlds.set_range(inputs, 0.0, *pair, worlds.NEAR)
        for at in (random.uniform(FAULTS_FROM, HEALED_AT) for _ in range(2)):
            worlds.set_range(inputs, at, *pair, random.choice([worlds.NEAR, worlds.FAR]))
        worlds.set_range(
            inputs, HEALED_AT, *pair, worlds.NEAR if set(pair) in healed else worlds.FAR
        )
    if method == "condensed":
        add_mule(inputs, random)
    crashes = tuple(
        Crash(random.choice(names), random.uniform(lost_at + 1, 32), random.uniform(0.01, 8))
        for _ in range(random.randint(0, 3))
    )
    timed = {name: sorted(each, key=lambda pair: pair[0]) for name, each in inputs.items()}
    settings = dict.fromkeys(inputs, Settings(SolverSettings(method), worlds.LINK))
    simulator = MonthSimulator(Mission(settings, timed, crashes=crashes), seed)
    add_faults(simulator, random, FAULTS_FROM)
    simulator.script(lost_at, partial(lose_store, simulator, loser, goodbye=False))
    retracted = _add_retraction(simulator, fronts, random, begins)
    _check(simulator.run(), fronts, loser, [*old, *retracted])


def _check(ending, fronts, loser, left_out):
    assert ending.settled, "the team never settled"
    statuses = [each for name, each in ending.statuses.items() if name != MULE]
    ending.estimates.pop(MULE, None)
    assert not any(each.dropped or each.failures for each in statuses), "a refusal or a failure"
    assert len({each.frame for each in statuses}) == 1, "frames did not merge"
    assert all(each.localised for each in statuses), "a robot is not localised"
    assert not any(each.rejected for each in statuses), "a right closure is rejected"
    assert ending.statuses[loser].set_aside, "the status does not tell of the lost store"
    check_both_ends_agree(ending.estimates)
    assert worst_error(ending.estimates, *fronts.values()) < 0.5, "the map is not the truth"
    above = gap(ending.estimates, left_out)
    assert above < 1e-3, f"the cost is {above:.3%} above the centralised one"
