"""One seeded mission full of faults, and what must hold at its end."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise
from random import Random

from agent.swarm.mission import Crash
from protocol.solver.settings import SolverSettings
from protocol.team.inputs import Keyframe
from protocol.team.settings import RendezvousSettings, Settings
from tests.protocol.team import worlds
from tests.protocol.team.privacy.verbatim import check_earlier_poses, check_final_poses
from tests.protocol.team.privacy.wire_audit import AuditedSimulator

INPUT_SECONDS, HEALED_AT = 25.0, 40.0
MULE = "mule"


class FaultySimulator(AuditedSimulator):
    """Until it heals, the radio loses, repeats and reorders packets, and is cut for spells."""

    def __init__(self, mission, seed):
        self.cut, self.at_origin = set(), set()
        self.stood_at = defaultdict(dict)
        """For each robot, the first of its keyframes to have had each x."""
        self.loss, self.jitter = 0.0, 0.0
        super().__init__(mission, seed)

    def feed(self, name, inputs):
        super().feed(name, inputs)
        # Until its odometry comes, a keyframe stands where the one before it does.
        robot = self.hosts[name].robot
        for keyframe in robot.estimate()().keyframes if robot else ():
            if not any(keyframe.pose[:3]):
                self.at_origin.add(keyframe.id)
            elif abs(keyframe.pose[0]) > 1e-6:
                self.stood_at[name].setdefault(keyframe.pose[0], keyframe.id)

    def delays(self, sender, receiver, size):
        if self.now >= HEALED_AT:
            return [0.002]
        if (sender, receiver) in self.cut or self.random.random() < self.loss:
            return []
        copies = 1 + (self.random.random() < 0.1)
        stragglers = [self.random.uniform(0, 12)] if self.random.random() < 0.02 else []
        return [self.random.uniform(0.001, self.jitter) for _ in range(copies)] + stragglers

    def cut_for(self, links, seconds):
        self.cut |= links
        self.script(self.now + seconds, lambda: self.cut.difference_update(links))

    def jump_clock(self, name, seconds):
        self.hosts[name].clock_offset += seconds
        self.poll(name)

    def crash_coordinator(self):
        for status in self.statuses().values():
            if status.rendezvous and len(status.rendezvous.members) > 1:
                self.crash(status.rendezvous.members[0])
                self.script(self.now + 1.0, partial(self.boot, status.rendezvous.members[0]))
                return


def faulty_mission(seed, random, method):
    robots, keyframes = random.randint(2, 5), random.randint(8, 16)
    pairs = {(random.randrange(robot), robot) for robot in range(1, robots)}
    pairs |= {pair for pair in combinations(range(robots), 2) if random.random() < 0.3}
    graph = worlds.random_team(seed, robots, keyframes, random.random() < 0.5, sorted(pairs))
    inputs = {name: [] for name in graph.robots}
    for name, own in worlds.graph_inputs(graph).items():
        for each in own:
            newest = each.id if isinstance(each, Keyframe) else each.source
            at = INPUT_SECONDS * (newest % keyframes) / keyframes
            if not isinstance(each, Keyframe):
                at = max(at + random.uniform(-1, 3), 0.0)  # Some come before their keyframes.
            inputs[name].append((at, each))
            if random.random() < 0.2:
                inputs[name].append((random.uniform(at, HEALED_AT), each))
    healed = healed_links(graph.robots, seed, method)
    for first, second in combinations(graph.robots, 2):
        for at in [0.0, *(random.uniform(0, HEALED_AT) for _ in range(2))]:
            metres = worlds.NEAR if random.random() < 0.7 else worlds.FAR
            worlds.set_range(inputs, at, first, second, metres)
        metres = worlds.NEAR if {first, second} in healed else worlds.FAR
        worlds.set_range(inputs, HEALED_AT, first, second, metres)
    crashes = tuple(
        Crash(random.choice(graph.robots), random.uniform(0, 32), random.uniform(0.01, 8))
        for _ in range(random.randint(0, 3))
    )
    budget = RendezvousSettings(byte_budget=random.choice([None, None, 60_000]))
    settings = Settings(SolverSettings(method, robust=seed % 2 == 1), worlds.LINK, budget)
    if method != "condensed":
        return graph, worlds.mission_of(graph, inputs, settings, crashes=crashes)
    add_mule(inputs, Random(-seed))
    mission = worlds.mission_of(graph, inputs, settings, crashes=crashes)
    return graph, replace(mission, settings=mission.settings | {MULE: settings})


def healed_links(names, seed, method):
    """All pairs, or for half of the seeds that can relay, a chain in any order."""
    if method == "condensed" and seed % 4 >= 2:
        return list(map(set, pairwise(Random(seed).sample(names, len(names)))))
    return list(map(set, combinations(names, 2)))


def add_mule(inputs, random):
    """It has no map. It takes copies early, and brings them back when they are long out of date."""
    names, inputs[MULE] = list(inputs), []
    early, late = random.uniform(3, 15), random.uniform(INPUT_SECONDS, HEALED_AT + 15)
    for name, start in (random.choice(names), early), (random.choice(names), late):
        worlds.set_range(inputs, start, MULE, name, worlds.NEAR)
        worlds.set_range(inputs, start + 5, MULE, name, worlds.FAR)


def add_faults(simulator, random, start=0):
    names = list(simulator.hosts)
    simulator.loss, simulator.jitter = random.choice([0, 0.05, 0.2]), random.choice([0.01, 0.1])
    for _ in range(2):
        side = set(random.sample(names, random.randint(1, len(names) - 1)))
        partition = {(a, b) for a in names for b in names if (a in side) != (b in side)}
        one_way = {tuple(random.sample(names, 2))}
        jump = random.choice([-1, 1]) * 10 ** random.uniform(0, 6)
        for fault in (
            partial(simulator.cut_for, partition, random.uniform(0.5, 8)),
            partial(simulator.cut_for, one_way, random.uniform(0.5, 8)),
            partial(simulator.jump_clock, random.choice(names), jump),
            simulator.crash_coordinator,
        ):
            simulator.script(random.uniform(start, HEALED_AT - 8), fault)


def check_seed(seed, method="condensed"):
    """Raises AssertionError unless everything holds. Odd seeds reject outliers."""
    random = Random(seed)
    graph, mission = faulty_mission(seed, random, method)
    simulator = FaultySimulator(mission, seed)
    add_faults(simulator, random)
    ending, tap = simulator.run(), simulator.tap
    assert ending.settled, "the team never settled"
    ending.estimates.pop(MULE, None)
    _check_each_input_counts_once(graph, ending.estimates)
    check_final_poses(tap, graph, ending.estimates, simulator.at_origin)
    check_earlier_poses(tap, graph, simulator.stood_at)
    if budget := mission.settings["r0"].rendezvous.byte_budget:
        spent = tap.summary_bytes() if method == "condensed" else tap.solver_bytes()
        assert max(spent.values()) <= budget, "the byte budget was passed"
    assert not any(each.dropped for each in ending.statuses.values()), "a message was refused"
    assert not any(each.failures for each in ending.statuses.values()), "a failure is reported"
    frames = {each.frame for each in ending.estimates.values()}
    assert len(frames) == 1, "frames did not merge"
    assert frames <= (set(graph.robots) if method == "condensed" else {"r0"}), "a wrong frame"
    gap = worlds.gap(graph, ending.estimates)
    assert gap < 1e-3, f"the cost is {gap:.3%} above the centralised one"
    check_both_ends_agree(ending.estimates)
    results = {ending.statuses[name].last_solve.result for name in graph.robots}
    assert method != "condensed" or results == {"converged"}, f"the last solves ended {results}"


def check_both_ends_agree(estimates):
    verdicts = defaultdict(set)
    for each in (each for estimate in estimates.values() for each in estimate.measurements):
        verdicts[each.source, each.target, each.pose].add(each.verdict)
    assert all(len(each) == 1 for each in verdicts.values()), "two robots differ on a verdict"


def _check_each_input_counts_once(graph, estimates):
    rows = graph.by_row
    for index, name in enumerate(graph.robots):
        mine = graph.owner == index
        assert [each.id for each in estimates[name].keyframes] == graph.ids[mine].tolist()
        held = sorted((each.source[1], each.target[1]) for each in estimates[name].measurements)
        fed = graph.measurements[mine[rows.source] | mine[rows.target]]
        assert held == sorted(zip(fed.source.tolist(), fed.target.tolist(), strict=True))
