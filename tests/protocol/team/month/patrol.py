"""Robots that drive round one site for ever, and recognise places that any of them has been to."""

import math
from collections import defaultdict

import numpy as np

from protocol.graph import pose
from protocol.team.inputs import Measurement, Odometry
from tests.protocol.team.month.front_ends import SECONDS, FrontEnd, errors, vector

LAP, RADIUS = 100, 14.0
"""Keyframes, and metres. The route is a rounded star, and no two laps follow it alike."""


class Patrol:
    def __init__(self, names, own=8, shared=16, recall="any", planar=True, false=0.0, seed=0):
        """A robot closes a loop at every `own` keyframe, and one with another robot at every
        `shared`: to `any` earlier visit, or to the `first` or `last`. A share is `false`."""
        self.fronts = {n: FrontEnd(n, [seed, i], planar=planar) for i, n in enumerate(names)}
        self._every, self._recall, self._false = (own, shared), recall, false
        self._visits, self._rng = defaultdict(list), np.random.default_rng(seed)

    def drive(self, count):
        """Each robot's inputs."""
        inputs = {name: [] for name in self.fronts}
        for _ in range(count):
            for index, front in enumerate(self.fronts.values()):
                place = (len(front.truth) + index * LAP // len(self.fronts)) % LAP
                inputs[front.name] += [self._step(front, place), *self._closures(front, place)]
                self._visits[front.name, place].append(len(front.truth) - 1)
        return inputs

    def error(self, robots):
        """The RMS of all keyframes' positions, marginalised or not, aligned as one rigid body."""
        found, true = [], []
        for name, robot in robots.items():
            keyframes = all_keyframes(robot)
            assert [each.id for each in keyframes] == [*range(len(self.fronts[name].truth))]
            found += [each.pose[:3] for each in keyframes]
            true += [each[:3, 3] for each in self.fronts[name].truth]
        return float(np.sqrt(np.mean(errors(np.array(found), np.array(true)) ** 2)))

    def _step(self, front, place):
        angle = 2 * math.pi * place / LAP
        reach = RADIUS * (1 + 0.2 * math.cos(3 * angle))
        on_route = reach * math.cos(angle), reach * math.sin(angle), angle + math.pi / 2
        body = pose.from_xy_yaw(on_route + front.rng.uniform(-0.04, 0.04, 3))
        if front.truth:
            front.odometry = front.odometry @ front.noisy(pose.between(front.truth[-1], body))
        front.truth.append(body)
        return Odometry(SECONDS * len(front.truth), vector(front.odometry, front.planar))

    def _closures(self, front, place):
        others = [each for each in self.fronts.values() if each is not front]
        for every, among in zip(self._every, ([front], others), strict=True):
            if every and among and self._rng.random() < 1 / every:
                other = among[self._rng.integers(len(among))]
                if visits := self._visits[other.name, place]:
                    pick = {"any": self._rng.integers(len(visits)), "first": 0, "last": -1}
                    closure = front.closure(len(front.truth) - 1, other, visits[pick[self._recall]])
                    yield self._perhaps_false(closure, front.planar)

    def _perhaps_false(self, closure, planar):
        if self._rng.random() >= self._false:
            return closure
        wrong = vector(pose.from_xy_yaw(self._rng.uniform(-3, 3, 3)), planar)
        return Measurement(closure.source, closure.target, wrong, target_robot=closure.target_robot)


def all_keyframes(robot):
    keyframes, after = robot.estimate()().keyframes, -1
    while page := robot.whereabouts.marginalised(after, 5000):
        keyframes, after = keyframes + page, page[-1].id
    return sorted(keyframes, key=lambda each: each.id)
