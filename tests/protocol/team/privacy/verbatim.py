"""Looks for a private pose or step of odometry, to the last bit, among the numbers sent.

The audit shows that a row is a separator's. This shows that it is no copy of another keyframe's.
"""

from collections import defaultdict

import numpy as np

from protocol.graph import pose
from protocol.solver.local.motion import pack
from protocol.team.gossip.items import Anchor, Edge
from tests.protocol.team.privacy.step_audit import mean_of
from tests.protocol.team.wiretap import shared_measurements


def check_final_poses(tap, graph, estimates, at_origin=()):
    """`at_origin` are keyframes that stood at their frame's origin for a time, as first ones do."""
    pairs, numbers = shared_measurements(graph), defaultdict(list)
    for each in tap.values("separators") + tap.values("scalars"):
        numbers[each.sender, each.receiver].append(np.frombuffer(each.message.payload, "<f8"))
    for (sender, receiver), sent in numbers.items():
        separators = {end for ends in pairs[sender, receiver] for end in ends}
        _check_no_private_number(np.concatenate(sent), estimates[sender], separators, at_origin)
    for origin, estimate in estimates.items():
        items, separators = tap.items(origin), _separators(pairs, origin)
        if anchors := [each.pose for each in items if isinstance(each, Anchor)]:
            _check_no_private_number(np.ravel(anchors), estimate, separators, at_origin)
        if edges := [each for each in items if isinstance(each, Edge)]:
            _check_no_private_mean(edges, estimate, separators)


def check_earlier_poses(tap, graph, stood_at):
    """The same for where keyframes stood during the run: for each robot, each x's keyframe."""
    pairs = shared_measurements(graph)
    for each in tap.values("separators"):
        owners = stood_at[each.sender]
        told = {owners[x] for x in np.frombuffer(each.message.payload).tolist() if x in owners}
        private = told.difference(*pairs[each.sender, each.receiver])
        assert not private, f"an earlier pose of the private keyframes {private}"
    for origin, owners in stood_at.items():
        anchors = [each for each in tap.items(origin) if isinstance(each, Anchor)]
        told = {owners[x] for each in anchors for x in each.pose if x in owners}
        private = told - _separators(pairs, origin)
        assert not private, f"an earlier pose of the private keyframes {private}"


def _separators(pairs, robot):
    """With the other ends, as no two robots have an id in common."""
    return {end for pair, each in pairs.items() if robot in pair for ends in each for end in ends}


def _check_no_private_mean(edges, estimate, separators):
    """A mean is rounded, so one number may agree by chance. Three do not."""
    own = [m for m in estimate.measurements if m.source[0] == m.target[0]]
    private = [m.pose for m in own if not {m.source[1], m.target[1]} <= separators]
    private += [k.pose for k in estimate.keyframes if k.id not in separators]
    if private:
        means, steps = np.array([mean_of(each) for each in edges]).swapaxes(0, 1)
        misses = np.abs(pack(pose.from_xyz_xyzw(private), planar=False)[:, None] - means)
        leaked = means[(misses <= steps / 2).all(axis=2).any(axis=0)]
        assert not len(leaked), f"a private pose or odometry: {leaked}"


def _check_no_private_number(sent, estimate, separators, at_origin):
    def positions(wanted):
        return [k.pose[:2] for k in estimate.keyframes if (k.id in separators) == wanted]

    # The step from the origin to a separator is that separator's own pose. One that comes late,
    # to a keyframe that waited at the origin, is how far the separators beyond it then move.
    starts = {estimate.keyframes[0].id, *at_origin}
    ends = {*separators, *at_origin}
    own = [m for m in estimate.measurements if m.source[0] == m.target[0]]
    odometry = [m.pose[:2] for m in own if not (m.source[1] in starts and m.target[1] in ends)]
    private = np.setdiff1d(positions(False) + odometry, [*positions(True), (0.0, 1.0)])
    leaked = private[np.isin(private, sent)]
    assert not len(leaked), f"a private pose or odometry: {leaked}"
