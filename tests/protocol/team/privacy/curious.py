"""A neighbour that follows the protocol, and estimates the other robot's private keyframes.

It knows the source code, the default weights and how robots tend to drive. Each estimator takes
a `Stretch` between two separators, and gives positions in the frame of the first. All is planar;
a twist is x, y and yaw about the origin.
"""

from collections import defaultdict
from functools import cached_property

import numpy as np

from protocol.graph import pose
from tests.protocol.team.privacy.watched import STEP, STEP_SPREAD, WEIGHTS, deviations

DRAWS = 32
_PATHS = 2000
_CHECK_ROW = 4 + 3 * DRAWS
_SOLVE_PRECISION = 0.003
"""Of a deviation: the root of the share of the cost that a solve leaves."""


class Stretch:
    def __init__(self, watched, index):
        self.epochs, self.index = watched.epochs, index
        self.deviations = deviations(watched.weights)
        self.first, self.last = watched.separators[index : index + 2]
        self.steps, self.rng = self.last - self.first, np.random.default_rng(index)

    @cached_property
    def checks(self):
        """Of each pairwise check: the two separators, and the draws of the twist between."""
        found = []
        for payload in (each for epoch in self.epochs for each in epoch.payloads["separators"]):
            if len(payload) % _CHECK_ROW == 0 and len(payload) > _CHECK_ROW * (self.index + 1):
                rows = payload.reshape(-1, _CHECK_ROW)[self.index : self.index + 2]
                draws = (rows[1, 4:] - rows[0, 4:]).reshape(DRAWS, 3)
                found.append((pose.from_xy_yaw(rows[:, 1:4]), draws))
        return found

    @cached_property
    def end(self):
        """The last separator as odometry places it, which a check tells."""
        return pose.between(*self.checks[0][0])

    @cached_property
    def paths(self):
        """Ways that the robot may have driven, each bent the least that takes it to the end.

        A path has the private keyframes, then the last separator.
        """
        spread = np.hypot(STEP_SPREAD, self.deviations)
        steps = self.rng.normal(STEP, spread, (_PATHS, self.steps, 3))
        for _ in range(10):
            yaw = np.cumsum(steps[..., 2], axis=1)
            turns = pose.from_xy_yaw((yaw - steps[..., 2])[..., None] * (0, 0, 1))[..., :3, :3]
            paths = np.cumsum((turns[..., :2, :2] @ steps[..., :2, None])[..., 0], axis=1)
            miss = pose.to_xy_yaw(self.end) - np.column_stack([paths[:, -1], yaw[:, -1]])
            miss[:, 2] = (miss[:, 2] + np.pi) % (2 * np.pi) - np.pi
            turns[..., :2, 2] = _levers(paths - paths[:, -1:])
            slopes = np.swapaxes(turns * spread, 1, 2).reshape(_PATHS, 3, -1)
            gram = slopes @ np.swapaxes(slopes, 1, 2)
            least = np.swapaxes(slopes, 1, 2) @ np.linalg.solve(gram, miss[..., None])
            steps += least.reshape(steps.shape) * spread
        return paths[np.abs(miss).max(axis=1) < 1e-3]

    def covariances(self, paths):
        """Of the twist that the noise of each step adds up to."""
        metres, _, radians = self.deviations
        turns = radians * np.concatenate([_levers(paths), np.ones_like(paths[..., :1])], axis=-1)
        return np.swapaxes(turns, 1, 2) @ turns + paths.shape[1] * metres**2 * np.diag([1, 1, 0])

    def pulls_and_twists(self):
        """After each solve: the pull of the shared measurements beyond it, and how it gave way."""
        pulls, twists = [], []
        for estimate in (epoch.estimate for epoch in self.epochs):
            theirs = _by_id(estimate.separators.get("b", ()))
            if self.last in theirs:
                frame_T_first, pull = theirs[self.first], _pull(estimate, theirs, self.last)
                pulls.append(adjoint(frame_T_first).T @ pull)
                solved = pose.between(frame_T_first, theirs[self.last])
                twists.append(_logarithm(solved @ pose.inverse(self.end)))
        return np.array(pulls), np.array(twists)

    def given(self, seen, predicted, noise=0.0):
        """The expected path, by regression on what each of `paths` would have let one see."""
        predicted = np.reshape(predicted, (len(self.paths), -1))
        predicted = predicted + self.rng.normal(0, noise, predicted.shape)
        flat, centre = self.paths[:, :-1].reshape(len(predicted), -1), predicted.mean(axis=0)
        slopes = np.linalg.lstsq(predicted - centre, flat - flat.mean(axis=0))[0]
        return (flat.mean(axis=0) + (np.ravel(seen) - centre) @ slopes).reshape(-1, 2)


def straight_line(stretch):
    return np.linspace(0, stretch.end[:2, 3], stretch.steps + 1)[1:-1]


def interpolate(stretch):
    """The best guess from the separators alone: their positions, headings and ids."""
    return stretch.paths[:, :-1].mean(axis=0)


def recompute(stretch):
    """Make the noise of a check again, as the first release seeded it, and invert the sum."""
    (frame_T_first, _), draws = stretch.checks[0]

    def noise(count):
        numbers = np.random.default_rng([count, *b"b"]).standard_normal((DRAWS, count, 3))
        return numbers[:, stretch.first : stretch.last] * stretch.deviations

    def doubt(noise):
        """The turns add up whatever the path is, which tells a right guess of the count."""
        return np.abs(noise[..., 2].sum(axis=1) - draws[:, 2]).mean()

    best = min(map(noise, range(stretch.last, len(stretch.epochs))), key=doubt)
    levers = _levers(_moved(frame_T_first, stretch.paths))
    shifts = best[..., :2].sum(axis=1) + best[..., 2] @ levers
    return stretch.given(draws[:, :2], shifts, doubt(best) * np.abs(levers).mean())


def difference(stretch):
    """From one epoch to the next, a sum over b's measurements grows by its newest keyframe's term:
    its distance from the origin in the rounding cost, and its step's length in the tuning."""
    sums = defaultdict(list)
    for epoch in stretch.epochs:
        costs = [each for each in epoch.payloads["scalars"] if len(each) == 2]
        tunings = [each for each in epoch.payloads["scalars"] if len(each) == 8]
        if costs and tunings:
            newest = int(tunings[-1][6]) - 1
            sums[newest].append(((costs[-1][1] * 1e26, tunings[-1][5]), epoch.estimate))
    # A separator's closures move the whole map, so the keyframe after one is left out.
    keys = range(stretch.first + 2, stretch.last)
    if not keys:
        return interpolate(stretch)
    growth = [np.subtract(sums[key][0][0], sums[key - 1][-1][0]) for key in keys]
    squares = (np.array(growth) - (WEIGHTS.kappa + WEIGHTS.tau, 0.0)) / WEIGHTS.tau
    frame_T_first = _by_id(sums[keys[0]][0][1].separators["b"])[stretch.first]
    far = _moved(frame_T_first, stretch.paths)[:, 1:-1]
    predicted = np.linalg.norm([far, np.diff(stretch.paths[:, :-1], axis=1)], axis=-1)
    noise = stretch.deviations[0] / 4
    return stretch.given(np.sqrt(np.abs(squares.T)), np.swapaxes(predicted, 0, 1), noise)


def pool_draws(stretch):
    """The covariance of all checks' draws has the centre and the spread of the path."""
    draws = np.vstack([each @ adjoint(pose.inverse(ends[0])).T for ends, each in stretch.checks])
    noise = stretch.rng.standard_normal((len(stretch.paths), 3, len(draws)))
    predicted = np.linalg.cholesky(stretch.covariances(stretch.paths)) @ noise
    return stretch.given(_moments(draws.T), _moments(predicted))


def solve_for_stiffness(stretch):
    """After each solve, the stretch has given way by its covariance times the pull of the shared
    measurements beyond it. No draw is needed, and any solver that finds the optimum tells this."""
    pulls, twists = stretch.pulls_and_twists()
    covariances = stretch.covariances(stretch.paths)
    whiten = np.linalg.inv(np.linalg.cholesky(covariances.mean(axis=0))).T
    return stretch.given(twists @ whiten, pulls @ covariances @ whiten, _SOLVE_PRECISION)


def know_covariance(stretch, true):
    """Where pooling draws and solving for stiffness lead, given epochs without end."""
    covariance = stretch.covariances(np.vstack([true, stretch.end[:2, 3]])[None])[0]
    return stretch.given(covariance, stretch.covariances(stretch.paths))


def _moments(draws):
    """Shifts regressed on turns, which gives the centre, and the covariance that is left."""
    covariance = draws @ np.swapaxes(draws, -1, -2)
    slope = covariance[..., :2, 2:] / covariance[..., 2:, 2:]
    left = covariance[..., :2, :2] - slope * covariance[..., 2:, :2]
    return np.concatenate([slope, left], axis=-1)


def _logarithm(motion):
    """To second order."""
    x, y, yaw = pose.to_xy_yaw(motion)
    return x + y * yaw / 2, y - x * yaw / 2, yaw


def _pull(estimate, theirs, first):
    """Half the slope of the shared measurements' cost, downhill, along a twist of b's separators
    from `first` on."""
    own, pull = _by_id(estimate.keyframes), np.zeros(3)
    for each in estimate.measurements:
        if each.target[0] == "b" and each.target[1] >= first and each.verdict != "rejected":
            at = theirs[each.target[1]]
            wanted = own[each.source[1]] @ pose.from_xyz_xyzw(each.pose)
            force = each.tau * (wanted - at)[:2, 3]
            torque = 2 * each.kappa * np.sin(pose.to_xy_yaw(pose.between(at, wanted))[2])
            pull += (*force, torque - _levers(at[:2, 3]) @ force)
    return pull


def _levers(points):
    """How a turn about each point shifts the origin."""
    return points[..., ::-1] * (1.0, -1.0)


def adjoint(a_T_b):
    """Takes a twist in b to one in a."""
    return np.block([[a_T_b[:2, :2], _levers(a_T_b[:2, 3])[:, None]], [np.eye(3)[2]]])


def _moved(a_T_b, points):
    return points @ a_T_b[:2, :2].T + a_T_b[:2, 3]


def _by_id(poses):
    return {each.id: pose.from_xyz_xyzw(each.pose) for each in poses}
