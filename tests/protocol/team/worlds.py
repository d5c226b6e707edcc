"""Small random teams, and missions that feed them."""

import numpy as np
from scipy.spatial.transform import Rotation

from agent.swarm.mission import Mission
from protocol.graph import pose
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.team_graph import TeamGraph
from protocol.solver.settings import SolverSettings
from protocol.team.inputs import Keyframe, Measurement, Range
from protocol.team.settings import LinkSettings, Settings
from tests import reference

NEAR, FAR = 1.0, 100.0
LINK = LinkSettings(max_range=10.0)
ACCELERATED = SolverSettings("accelerated")
LOCK_STEP = Settings(SolverSettings("accelerated", robust=False), LINK)
"""As `mission_of` has it, for the tests of epochs."""
SIGMA_RADIANS, SIGMA_METRES = 0.01, 0.05


def random_motions(rng, count, metres, radians, planar):
    shift, turn = rng.normal(0, metres, (count, 3)), rng.normal(0, radians, (count, 3))
    if planar:
        shift[:, 2] = turn[:, 0] = turn[:, 1] = 0.0
    return pose.from_parts(Rotation.from_rotvec(turn).as_matrix(), shift)


def random_team(seed, robots=3, keyframes=20, planar=False, pairs=None, shared=5):
    """Random walks with loop closures, and `shared` measurements for each pair of `pairs`."""
    rng = np.random.default_rng(seed)
    truth = random_motions(rng, robots * keyframes, 1.0, 0.3, planar)
    for row in range(len(truth)):
        if row % keyframes:
            truth[row] = truth[row - 1] @ truth[row]
    ends = [(row - 1, row) for row in range(len(truth)) if row % keyframes]
    trusted = len(ends)
    for robot in range(robots if keyframes > 2 else 0):
        ends += [robot * keyframes + rng.choice(keyframes, 2, replace=False) for _ in range(3)]
    for pair in pairs if pairs is not None else [(r - 1, r) for r in range(1, robots)]:
        ends += [
            rng.permutation(pair) * keyframes + rng.integers(keyframes, size=2)
            for _ in range(shared)
        ]
    source, target = np.array(ends, np.int64).T
    noise = random_motions(rng, len(ends), SIGMA_METRES, SIGMA_RADIANS, planar)
    ones = np.ones(len(ends))
    measurements = RelativePoses(
        source,
        target,
        pose.between(truth[source], truth[target]) @ noise,
        ones / (2 * SIGMA_RADIANS**2),
        ones / SIGMA_METRES**2,
        np.arange(len(ends)) < trusted,
    )
    ids = np.arange(len(truth))
    names = tuple(f"r{robot}" for robot in range(robots))
    return TeamGraph(names, ids, ids // keyframes, measurements, planar)


def graph_inputs(graph):
    """Each robot's keyframes, then the measurements whose source is one of them."""
    inputs = {name: [] for name in graph.robots}
    for key, owner in zip(graph.ids.tolist(), graph.owner, strict=True):
        inputs[graph.robots[owner]].append(Keyframe(key))
    table, rows = graph.measurements, graph.by_row
    vectors = (pose.to_xy_yaw if graph.planar else pose.to_xyz_xyzw)(table.source_T_target)
    for index, vector in enumerate(vectors.tolist()):
        maker, other = (graph.robots[graph.owner[r[index]]] for r in (rows.source, rows.target))
        inputs[maker].append(
            Measurement(
                int(table.source[index]),
                int(table.target[index]),
                tuple(vector),
                float(table.kappa[index]),
                float(table.tau[index]),
                target_robot=other,
                trusted=bool(table.trusted[index]),
            )
        )
    return inputs


def set_range(inputs, at, first, second, metres):
    inputs[first].append((at, Range(second, metres)))
    inputs[second].append((at, Range(first, metres)))


def move(simulator, first, second, metres):
    simulator.feed(first, [Range(second, metres)])
    simulator.feed(second, [Range(first, metres)])


def go_on(simulator, seconds):
    simulator.script(simulator.now + seconds, lambda: None)
    return simulator.run()


def mission_of(graph, inputs, settings=None, **more):
    settings = settings or Settings(SolverSettings(robust=False), LINK)
    timed = {name: sorted(each, key=lambda pair: pair[0]) for name, each in inputs.items()}
    return Mission(dict.fromkeys(graph.robots, settings), timed, **more)


def all_at_once(graph, in_range=True):
    inputs = {name: [(0.0, each) for each in own] for name, own in graph_inputs(graph).items()}
    for index, first in enumerate(graph.robots if in_range else ()):
        for second in graph.robots[:index]:
            set_range(inputs, 0.0, first, second, NEAR)
    return inputs


def team_poses(graph, estimates):
    vectors = {k.id: k.pose for each in estimates.values() for k in each.keyframes}
    return pose.from_xyz_xyzw([vectors[key] for key in graph.ids.tolist()])


def optimum(graph):
    return reference.optimum(graph)


def gap(graph, estimates):
    """How far the team's cost is above GTSAM's optimum, as a share of that."""
    return reference.gap(graph, team_poses(graph, estimates))
