"""A live mission under `accelerated`, in which robot a keeps all that it hears of robot b.

It is the worst case for b: it has no loop closure of its own, its weights are the known defaults,
a starts an epoch after each of b's keyframes, and false closures at the end cause further checks.
"""

from dataclasses import dataclass, field

import numpy as np

from agent.swarm.mission import Mission
from agent.swarm.simulator import Simulator
from protocol.graph import pose
from protocol.team.inputs import Keyframe, Measurement
from protocol.team.settings import OdometrySettings, Settings
from tests.protocol.team import worlds
from tests.protocol.team.wiretap import Wiretap

WEIGHTS = OdometrySettings()
METRES, RADIANS = WEIGHTS.tau**-0.5, (2 * WEIGHTS.kappa) ** -0.5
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
    epochs: list = field(default_factory=list)


def watch(seed, private, stretches):
    """What a heard, and for scoring alone b's odometry. Each stretch has `private` keyframes."""
    rng, count = np.random.default_rng(seed), stretches * (private + 1) + 1
    steps = pose.from_xy_yaw(rng.normal(STEP, STEP_SPREAD, (count - 1, 3)))
    truth, odometry = (
        _chained(np.concatenate([pose.identity(1), each])) for each in (steps, _noisy(rng, steps))
    )
    tap, watched = Wiretap(), Watched(np.arange(0, count, private + 1))
    simulator = Simulator(Mission(dict.fromkeys("ab", Settings(worlds.ACCELERATED)), {}), seed, tap)

    def solve(*inputs):
        heard = len(tap.heard)
        simulator.feed("a", inputs)
        estimate = worlds.go_on(simulator, 1.5).estimates["a"]
        payloads = {
            topic: [np.frombuffer(m.message.payload) for m in tap.values(topic, "b", heard)]
            for topic in ("separators", "scalars")
        }
        watched.epochs.append(Epoch(payloads, estimate))

    # a keeps a metre to the right of b, after one long step from where it starts.
    beside = truth @ pose.from_xy_yaw((0.0, -1.0, 0.0))
    lead = pose.between(pose.from_xy_yaw(_A_STARTS_AT), beside[:1])
    own = _chained(np.concatenate([lead, _noisy(rng, pose.between(beside[:-1], beside[1:]))]))
    simulator.feed("a", [Keyframe(0, 0.0, (0, 0, 0))])
    for key in range(count):
        simulator.feed("a", [Keyframe(key + 1, key + 1.0, _vector(own[key]))])
        simulator.feed("b", [Keyframe(key, float(key), _vector(odometry[key]))])
        solve(Measurement(0, 1, _vector(own[0]), trusted=True, copy=key + 1))
        for back in range(CLOSURES_A_SEPARATOR if key in watched.separators else 0):
            source = max(key - back, 0)
            seen = _noisy(rng, pose.between(beside[source], truth[key])[None])[0]
            solve(Measurement(source + 1, key, _vector(seen), target_robot="b", trusted=key == 0))
    for copy in range(FALSE_CLOSURES):
        solve(Measurement(1, count - 1, (90.0, 10.0 * copy, 2.0), target_robot="b"))
    return watched, odometry


def _noisy(rng, poses):
    return poses @ worlds.random_motions(rng, len(poses), METRES, RADIANS, planar=True)


def _chained(steps):
    poses = steps.copy()
    for row in range(1, len(poses)):
        poses[row] = poses[row - 1] @ steps[row]
    return poses


def _vector(matrix):
    return tuple(pose.to_xy_yaw(matrix).tolist())
