"""Live missions in which robot a keeps all that it hears of robot b.

They are the worst case for b: it has no loop closure of its own, and its weights are known.
"""

from dataclasses import dataclass, field

import numpy as np

from agent.swarm.mission import Mission
from agent.swarm.simulator import Simulator
from protocol.graph import pose
from protocol.solver.settings import SolverSettings
from protocol.team.inputs import Keyframe, Measurement
from protocol.team.settings import OdometrySettings, Settings
from tests.protocol.team import worlds
from tests.protocol.team.wiretap import Wiretap

WEIGHTS = OdometrySettings()
TIGHT_SHIFT = OdometrySettings(tau=1e6)
"""1 mm with 0.01 rad. A covariance then holds little but the levers of the turns."""
STEP, STEP_SPREAD = np.array([0.5, 0.0, 0.0]), np.array([0.05, 0.0, 0.25])
"""From one keyframe to the next: x, y and yaw."""
CLOSURES_A_SEPARATOR, FALSE_CLOSURES = 3, 8
_A_STARTS_AT = (0.0, -40.0, 0.0)


@dataclass
class Epoch:
    """What a holds of one solve."""

    payloads: dict[str, list]
    """From b, by topic, as numbers."""
    estimate: object
    """Its own, afterwards."""


@dataclass
class Watched:
    separators: np.ndarray
    """Of b, by id. The measurements name them."""
    weights: OdometrySettings
    epochs: list = field(default_factory=list)
    items: list = field(default_factory=list)
    """All that b published, in order."""


def deviations(weights):
    """Of x, y and yaw."""
    return np.array([weights.tau, weights.tau, 2 * weights.kappa]) ** -0.5


class _Drive:
    """b drives, and a keeps a metre to its right, after one long step from where it starts."""

    def __init__(self, seed, private, stretches, weights):
        self._rng, self._weights = np.random.default_rng(seed), weights
        self.count = stretches * (private + 1) + 1
        self.watched = Watched(np.arange(0, self.count, private + 1), weights)
        steps = pose.from_xy_yaw(self._rng.normal(STEP, STEP_SPREAD, (self.count - 1, 3)))
        self._truth, self.odometry = (
            _chained(np.concatenate([pose.identity(1), each]))
            for each in (steps, self._noisy(steps))
        )
        beside = self._beside = self._truth @ pose.from_xy_yaw((0.0, -1.0, 0.0))
        lead = pose.between(pose.from_xy_yaw(_A_STARTS_AT), beside[:1])
        own = self._noisy(pose.between(beside[:-1], beside[1:]))
        self.own = _chained(np.concatenate([lead, own]))

    def feed_keyframe(self, simulator, key):
        if not key:
            simulator.feed("a", [Keyframe(0, 0.0, (0, 0, 0))])
        simulator.feed("a", [Keyframe(key + 1, key + 1.0, _vector(self.own[key]))])
        simulator.feed("b", [Keyframe(key, float(key), _vector(self.odometry[key]))])

    def closures(self, key):
        for back in range(CLOSURES_A_SEPARATOR if key in self.watched.separators else 0):
            source = max(key - back, 0)
            seen = self._noisy(pose.between(self._beside[source], self._truth[key])[None])[0]
            yield Measurement(source + 1, key, _vector(seen), target_robot="b", trusted=key == 0)

    def _noisy(self, poses):
        metres, _, radians = deviations(self._weights)
        return poses @ worlds.random_motions(self._rng, len(poses), metres, radians, planar=True)


def watch(seed, private, stretches):
    """What a heard, and for scoring alone b's odometry. Each stretch has `private` keyframes.

    Under `accelerated`. a starts an epoch after each of b's keyframes, and false closures at the
    end cause further checks.
    """
    drive, tap = _Drive(seed, private, stretches, WEIGHTS), Wiretap()
    simulator = Simulator(Mission(dict.fromkeys("ab", Settings(worlds.ACCELERATED)), {}), seed, tap)

    def solve(*inputs):
        heard = len(tap.heard)
        simulator.feed("a", inputs)
        estimate = worlds.go_on(simulator, 1.5).estimates["a"]
        payloads = {
            topic: [np.frombuffer(m.message.payload) for m in tap.values(topic, "b", heard)]
            for topic in ("separators", "scalars")
        }
        drive.watched.epochs.append(Epoch(payloads, estimate))

    for key in range(drive.count):
        drive.feed_keyframe(simulator, key)
        solve(Measurement(0, 1, _vector(drive.own[0]), trusted=True, copy=key + 1))
        for closure in drive.closures(key):
            solve(closure)
    for copy in range(FALSE_CLOSURES):
        solve(Measurement(1, drive.count - 1, (90.0, 10.0 * copy, 2.0), target_robot="b"))
    return drive.watched, drive.odometry


def watch_summaries(seed, private, stretches, weights, patient):
    """The same under `condensed`. A `patient` a lets the team settle after each closure, and so
    sees many versions, each as exact as summaries get. Otherwise it feeds them all at once."""
    drive, tap = _Drive(seed, private, stretches, weights), Wiretap()
    settings = Settings(SolverSettings(robust=False), odometry=weights)
    simulator = Simulator(Mission(dict.fromkeys("ab", settings), {}), seed, tap)
    for key in range(drive.count):
        drive.feed_keyframe(simulator, key)
        for closure in drive.closures(key):
            simulator.feed("a", [closure])
            if patient:
                drive.watched.epochs.append(Epoch({}, simulator.run().estimates["a"]))
    simulator.run()
    drive.watched.items = tap.items("b")
    return drive.watched, drive.odometry


def _chained(steps):
    poses = steps.copy()
    for row in range(1, len(poses)):
        poses[row] = poses[row - 1] @ steps[row]
    return poses


def _vector(matrix):
    return tuple(pose.to_xy_yaw(matrix).tolist())
