"""Looks for a private pose or step of odometry, to the last bit, among the numbers sent.

The audit shows that a row is a separator's. This shows that it is no copy of another keyframe's.
"""

from collections import defaultdict

import numpy as np

from tests.protocol.team.wiretap import shared_measurements


def check_final_poses(tap, graph, estimates, at_origin=()):
    """`at_origin` are keyframes that stood at their frame's origin for a time, as first ones do."""
    pairs, numbers = shared_measurements(graph), defaultdict(list)
    for each in tap.values("separators") + tap.values("scalars"):
        numbers[each.sender, each.receiver].append(np.frombuffer(each.message.payload, "<f8"))
    for (sender, receiver), sent in numbers.items():
        separators = {end for ends in pairs[sender, receiver] for end in ends}
        _check_no_private_number(np.concatenate(sent), estimates[sender], separators, at_origin)


def check_earlier_poses(tap, graph, stood_at):
    """The same for where keyframes stood during the run: for each robot, each x's keyframe."""
    pairs = shared_measurements(graph)
    for each in tap.values("separators"):
        owners = stood_at[each.sender]
        told = {owners[x] for x in np.frombuffer(each.message.payload).tolist() if x in owners}
        private = told.difference(*pairs[each.sender, each.receiver])
        assert not private, f"an earlier pose of the private keyframes {private}"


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
