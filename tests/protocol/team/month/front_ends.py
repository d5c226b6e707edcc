"""Simulated front ends that drive about a site, restart, and find loop closures."""

import numpy as np

from agent.results.estimate import measurement_table
from agent.swarm.mission import Mission
from agent.swarm.simulator import Simulator
from protocol.graph import pose
from protocol.graph.team_graph import TeamGraph
from protocol.team.inputs import Measurement, Odometry
from protocol.team.settings import OdometrySettings, Settings
from tests import reference
from tests.protocol.team import worlds

WEIGHTS = OdometrySettings()
METRES, RADIANS = WEIGHTS.tau**-0.5, (2 * WEIGHTS.kappa) ** -0.5
STEP, SECONDS = 0.7, 0.5
"""Each sample of odometry makes a keyframe."""


def vector(matrix, planar=True):
    return tuple((pose.to_xy_yaw if planar else pose.to_xyz_xyzw)(matrix).tolist())


class FrontEnd:
    def __init__(self, name, seed, start=(0, 0, 0), planar=True):
        self.name, self.rng, self.planar = name, np.random.default_rng(seed), planar
        self.truth, self.stamp = [], 0.0
        """By keyframe id."""
        self.body, self.odometry, self._first = pose.from_xy_yaw(start), np.eye(4), {}

    def drive(self, count, turn=0.15):
        inputs = []
        for _ in range(count):
            if self._first is None:
                step = pose.from_xy_yaw((STEP, 0, self.rng.normal(turn, 0.1)))
                self.body, self.odometry = self.body @ step, self.odometry @ self.noisy(step)
            at = vector(self.odometry, self.planar)
            inputs.append(Odometry(self.stamp, at, **self._first or {}))
            self.truth.append(self.body)
            self.stamp, self._first = self.stamp + SECONDS, None
        return inputs

    def restart(self, carried_to=None, stamp=None, origin=(0, 0, 0), **flags):
        if carried_to is not None:
            self.body = pose.from_xy_yaw(carried_to)
        self.odometry, self._first = pose.from_xy_yaw(origin), flags
        self.stamp = self.stamp if stamp is None else stamp

    def noisy(self, matrix):
        return matrix @ worlds.random_motions(self.rng, 1, METRES, RADIANS, self.planar)[0]

    def closure(self, source, other, target, **more):
        seen = self.noisy(pose.between(self.truth[source], other.truth[target]))
        robot = None if other is self else other.name
        return Measurement(source, target, vector(seen, self.planar), target_robot=robot, **more)

    def closures(self, mine, other, theirs, count=15):
        """Each from one of these keyframes, spread evenly, to any of the other's."""
        sources = np.array(mine)[np.linspace(0, len(mine) - 1, count).astype(int)].tolist()
        return [self.closure(each, other, int(self.rng.choice(theirs))) for each in sources]


def simulate(names, settings=None, kind=Simulator):
    return kind(Mission(dict.fromkeys(names, settings or Settings(link=worlds.LINK)), {}))


def settle(simulator):
    ending = worlds.go_on(simulator, 2)
    assert ending.settled and not any(each.dropped for each in ending.statuses.values())
    return ending


def positions(estimate):
    return np.array([each.pose[:3] for each in estimate.keyframes])


def worst_error(estimates, *front_ends):
    """Metres, with all the keyframes of those robots aligned to the truth as one rigid body."""
    return errors(
        np.vstack([positions(estimates[each.name]) for each in front_ends]),
        np.array([f.truth[k.id][:3, 3] for f in front_ends for k in estimates[f.name].keyframes]),
    ).max()


def errors(found, true):
    found, true = found - found.mean(axis=0), true - true.mean(axis=0)
    return np.linalg.norm(found @ pose.nearest_rotation(true.T @ found).T - true, axis=1)


def is_outvoted(measurement):
    return measurement.verdict == "rejected" and np.allclose(measurement.pose[:3], 0)


def gap(estimates, leave_out=()):
    """Of the cost above GTSAM's optimum, over all that the robots hold but outvoted resets, and
    the measurements to `leave_out`."""
    poses = {(name, k.id): k.pose for name, each in estimates.items() for k in each.keyframes}
    rows, names = {key: row for row, key in enumerate(poses)}, tuple(estimates)
    held = {(m.source, m.target, m.pose): m for e in estimates.values() for m in e.measurements}
    left = {each.pose[:2] for each in leave_out}
    used = [m for m in held.values() if m.pose[:2] not in left and not is_outvoted(m)]
    owner = np.array([names.index(name) for name, _ in poses])
    planar = all(each.planar for each in estimates.values())
    graph = TeamGraph(names, np.arange(len(rows)), owner, measurement_table(used, rows), planar)
    return reference.gap(graph, pose.from_xyz_xyzw(list(poses.values())))
