"""Robots that drive round a yard side by side: the JSON that they are fed, and the truth."""

from itertools import combinations

import numpy as np
from scipy.spatial.transform import Rotation

from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.team_graph import TeamGraph
from tests.reference import gap

KEYFRAMES = 24
# The daemon's default weights, and the noise that they stand for.
KAPPA, TAU = 5000.0, 2500.0
RADIANS, METRES = 0.01, 0.02
LABELS = "chair", "table", "sofa", "crate", "shelf", "barrel"


def matrix(pose):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_quat(pose[3:]).as_matrix(), pose[:3]
    return result


def moved(shift, turn):
    return matrix([*shift, *Rotation.from_rotvec(turn).as_quat()])


class Mission:
    """Each robot's `legs` are two lists of inputs. Some of the first wait for the second.

    Closures tie the robots together, with a false one in each pair, or else objects do. With
    `pairs`, only those share closures.
    """

    def __init__(self, robots=3, planar=False, objects=False, pairs=None):
        self.robots, self.planar = [f"r{lane}" for lane in range(robots)], planar
        self.pairs = pairs or list(combinations(self.robots, 2))
        self.legs = {robot: ([], []) for robot in self.robots}
        self.truth, self.objects = {}, {}
        self.true, self.false = {}, set()
        self._random = np.random.default_rng(0)
        for lane, robot in enumerate(self.robots):
            self._drive(robot, radius=5 + lane)
        if objects:
            self._see_objects()
        else:
            self._see_each_other()

    def ends(self, robot):
        """The ends of every measurement between keyframes that the robot must come to hold."""
        return {ends for ends in self.true.keys() | self.false if robot in dict(ends)}

    def gap(self, estimates):
        """The share by which the cost of the true measurements is above GTSAM's optimum."""
        rows = {key: row for row, key in enumerate(self.truth)}
        source, target = np.array([[rows[end] for end in ends] for ends in self.true]).T
        ones, ids = np.ones(len(source)), np.arange(len(rows))
        seen = np.array(list(self.true.values()))
        table = RelativePoses(source, target, seen, KAPPA * ones, TAU * ones, ones > 0)
        graph = TeamGraph(tuple(self.robots), ids, ids // KEYFRAMES, table, self.planar)
        return gap(graph, self._poses(estimates))

    def worst_metres(self, estimates):
        """The furthest keyframe or object from the truth, after one rigid alignment."""
        objects = [each for estimate in estimates.values() for each in estimate["objects"]]
        found = [*self._poses(estimates), *(matrix(each["pose"]) for each in objects)]
        truth = [pose for (robot, _), pose in self.truth.items() if robot in estimates]
        truth += [self.objects[each["label"]] for each in objects]
        found, truth = (np.array(poses)[:, :3, 3] for poses in (found, truth))
        found, truth = found - found.mean(axis=0), truth - truth.mean(axis=0)
        turn, _ = Rotation.align_vectors(truth, found)
        return np.linalg.norm(turn.apply(found) - truth, axis=1).max()

    def _poses(self, estimates):
        poses = {
            (robot, keyframe): matrix(pose)
            for robot, estimate in estimates.items()
            for keyframe, _, pose in estimate["keyframes"]
        }
        keys = [key for key in self.truth if key[0] in estimates]
        assert poses.keys() == set(keys)
        return np.array([poses[key] for key in keys])

    def _drive(self, robot, radius):
        odometry = np.eye(4)
        for step in range(KEYFRAMES):
            self.truth[robot, step] = self._on_circle(radius, step / KEYFRAMES)
            if step:
                odometry = odometry @ self._measure((robot, step - 1), (robot, step))
            # One robot leaves the choice of keyframes to its daemon, which takes every step.
            kind = {"type": "odometry"} if robot == "r1" else {"type": "keyframe", "id": step}
            self._feed(robot, step, odometry, **kind, stamp=float(step))
        self._close(0, (robot, 0), (robot, KEYFRAMES - 1))
        self._close(5, (robot, 2), (robot, 5), trusted=True)

    def _see_each_other(self):
        for lower, higher in self.pairs:
            for step in range(0, KEYFRAMES, 4):
                self._close(step, (lower, step), (higher, step))
                self._close(step, (higher, step + 2), (lower, step + 1))
            self._close(9, (higher, 9), (lower, 3), false=True)

    def _see_objects(self):
        for index, label in enumerate(LABELS):
            nearest = 1 + 3 * index
            place = self.objects[label] = self._on_circle(3 + index % 2, nearest / KEYFRAMES)
            for (robot, step), body in self.truth.items():
                if -1 <= step - nearest <= 2:
                    fields = {"type": "sighting", "label": label, "stamp": float(step)}
                    if label == "barrel":
                        fields["symmetry"] = {"axis": [0, 0, 1]}
                    # The sightings of the second leg's first keyframes come early, and wait.
                    self._feed(robot, step - 2, self._noisy(body, place), **fields)

    def _close(self, step, source, target, false=False, trusted=False):
        if false:
            self.false.add((source, target))
        seen = moved((7, -4, 0), (0, 0, 2)) if false else self._measure(source, target)
        fields = {"source": source[1], "target": target[1], "trusted": trusted}
        if source[0] != target[0]:
            fields["target_robot"] = target[0]
        self._feed(source[0], step, seen, type="measurement", **fields)

    def _measure(self, source, target):
        self.true[source, target] = self._noisy(self.truth[source], self.truth[target])
        return self.true[source, target]

    def _noisy(self, source, target):
        shift, turn = self._random.normal(0, [[METRES], [RADIANS]], (2, 3))
        if self.planar:
            shift[2] = turn[0] = turn[1] = 0
        return np.linalg.inv(source) @ target @ moved(shift, turn)

    def _on_circle(self, radius, laps):
        angle = 2 * np.pi * laps
        hill = 0 if self.planar else np.sin(2 * angle)
        place = radius * np.cos(angle), radius * np.sin(angle), 0.5 * hill
        return moved(place, (0, 0, angle + np.pi / 2)) @ moved((0, 0, 0), (0.1 * hill, 0, 0))

    def _feed(self, robot, step, pose, **fields):
        turn = Rotation.from_matrix(pose[:3, :3])
        flat, full = [*pose[:2, 3], turn.as_rotvec()[2]], [*pose[:3, 3], *turn.as_quat()]
        fields["pose"] = list(map(float, flat if self.planar else full))
        self.legs[robot][step >= KEYFRAMES // 2].append(fields)
