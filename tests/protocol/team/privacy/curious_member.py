"""The curious robot under `condensed`. It keeps every item, and its estimate after each version."""

from functools import cached_property

import numpy as np

from protocol.graph import pose
from protocol.solver.condensed import coarsen
from protocol.team.gossip.items import Edge
from tests.protocol.team.privacy import curious
from tests.protocol.team.privacy.step_audit import mean_of

_ENOUGH_PATHS = 20
"""With the very integers that were sent. With fewer, a regression does better than their mean."""
_MOMENT_NOISE = 0.002
"""In metres, and square metres: the end that an edge tells is rounded, and a solve has bent it."""
_SUMMARY_PRECISION = 0.003
"""Of a deviation. Of 0.001, 0.003, 0.01 and 0.03, this tells the most of a lone keyframe."""


class Stretch(curious.Stretch):
    def __init__(self, watched, index):
        super().__init__(watched, index)
        edges = (each for each in watched.items if isinstance(each, Edge))
        self.edge = next(e for e in edges if (e.source, e.target) == (self.first, self.last))

    @cached_property
    def end(self):
        """The first mean told, which closures have bent the least."""
        return pose.from_xy_yaw(mean_of(self.edge)[0][pose.PLANAR_AXES])

    @cached_property
    def integers(self):
        """What the robot would have sent, had it driven each of the `paths`."""
        to_end = curious.adjoint(pose.inverse(self.end))
        information = np.linalg.inv(to_end @ self.covariances(self.paths) @ to_end.T)
        steps = np.full(len(information), pose.distance(self.end) / self.steps)
        return coarsen.to_integers(coarsen.blurred_covariance(information, steps), steps)


def read_covariance(stretch):
    """The mean of the paths that would have given the same integers."""
    same = (stretch.integers == stretch.edge.covariance).all(axis=1)
    if same.sum() >= _ENOUGH_PATHS:
        return stretch.paths[same, :-1].mean(axis=0)
    return stretch.given(*_told_moments(stretch))


def follow_offsets(stretch):
    """The offsets make the summary give way as the true stretch does, whatever its covariance says.
    So changes of the pull from one version to the next tell the true stiffness."""
    return stretch.given(*_giving_way(stretch))


def use_both(stretch):
    both = zip(_told_moments(stretch), _giving_way(stretch), strict=True)
    return stretch.given(*map(np.hstack, both))


def _told_moments(stretch):
    """The hinge and the spread as told, and as each path would have had them told."""
    integers = np.vstack([stretch.edge.covariance, stretch.integers])
    roots = coarsen.root_of(integers, 3)
    covariance = np.linalg.inv(roots.mT @ roots)
    covariance /= covariance[:, 2:, 2:]
    hinge = covariance[:, :2, 2:]
    moments = np.dstack([hinge, covariance[:, :2, :2] - hinge @ hinge.mT]).reshape(-1, 6)
    return moments[0], stretch.rng.normal(moments[1:], _MOMENT_NOISE)


def _giving_way(stretch):
    """About their means, as the end at rest is known only roughly."""
    pulls, twists = (each - each.mean(axis=0) for each in stretch.pulls_and_twists())
    covariances = stretch.covariances(stretch.paths)
    whiten = np.linalg.inv(np.linalg.cholesky(covariances.mean(axis=0))).T
    predicted = (pulls @ covariances @ whiten).reshape(len(covariances), -1)
    return np.ravel(twists @ whiten), stretch.rng.normal(predicted, _SUMMARY_PRECISION)
