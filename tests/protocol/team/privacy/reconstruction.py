"""Scores the curious neighbour. scripts/bench privacy uses it too."""

from collections import defaultdict
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

from protocol.graph import pose
from protocol.solver.condensed import coarsen
from protocol.solver.outliers.own_map import OwnMap
from protocol.solver.sweeps import schwarz, share
from tests.protocol.team.privacy import curious, curious_member
from tests.protocol.team.privacy.watched import watch, watch_summaries

BASELINES = curious.straight_line, curious.interpolate
# The least share of the error of `interpolate` that each estimator must be left with, on
# stretches of this many private keyframes or more. docs/privacy.md states them.
SHORTEST = 9
MARGINS = {
    curious.recompute: 0.8,
    curious.difference: 0.8,
    curious.pool_draws: 0.1,
    curious.solve_for_stiffness: 0.1,
}
SUMMARY_MARGINS = {
    curious_member.read_covariance: 0.1,
    curious_member.follow_offsets: 0.1,
    curious_member.use_both: 0.1,
}
LONE_MARGINS = {curious_member.read_covariance: 0.8}
"""For a stretch of one private keyframe."""


def errors(private, stretches, seeds):
    """For each estimator, the RMS metres by which it misses the private keyframes."""
    missions = (watch(seed, private, stretches) for seed in seeds)
    return _score(missions, curious.Stretch, (*BASELINES, *MARGINS))


def summary_errors(private, stretches, seeds, weights, patient):
    """The same under `condensed`. Only a `patient` member sees enough versions for stiffness."""
    missions = (watch_summaries(seed, private, stretches, weights, patient) for seed in seeds)
    estimators = SUMMARY_MARGINS if patient else [curious_member.read_covariance]
    return _score(missions, curious_member.Stretch, (*BASELINES, *estimators))


def past_the_margin(found, margins=MARGINS):
    least = {each: margin * found[curious.interpolate] for each, margin in margins.items()}
    return {each for each in least.keys() & found.keys() if not found[each] >= least[each]}


def _score(missions, kind, estimators):
    squares = defaultdict(list)
    for watched, odometry in missions:
        for stretch in (kind(watched, index) for index in range(len(watched.separators) - 1)):
            between = odometry[stretch.first + 1 : stretch.last]
            true = pose.between(odometry[stretch.first], between)[:, :2, 3]
            guesses = {each: each(stretch) for each in estimators}
            guesses[curious.know_covariance] = curious.know_covariance(stretch, true)
            for estimator, guess in guesses.items():
                squares[estimator].append(np.square(guess - true).sum(axis=1).mean())
    return {estimator: float(np.mean(each)) ** 0.5 for estimator, each in squares.items()}


def with_exact_covariances():
    """Edges with no blur, and in steps of a millionth."""
    fine = {"STEPS_AN_OCTAVE": 2**20, "STEP": 2.0**-20, "HINGE_GRID": 0.0, "_BLUR": 0.0}
    return patch.multiple(coarsen, **fine)


@contextmanager
def as_in_the_first_release():
    """Draws seeded by the count of measurements and the name, and sums sent exactly."""
    with (
        patch.object(OwnMap, "draws_to_send", lambda own, secret: own._private_draws),
        patch.object(share, "nearest_power", lambda value, base: value),
        patch.object(schwarz, "nearest_power", lambda value: value),
    ):
        yield
