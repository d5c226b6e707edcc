"""Watches each step of `condensed`, and vouches for the items whose numbers are as listed here.

On the wire a mean or an anchor is bare numbers. Only here can one see whose pose it is.
"""

from unittest.mock import patch

import numpy as np
from msgspec.msgpack import encode

from protocol.graph import pose
from protocol.graph.pose import PLANAR_AXES
from protocol.solver.condensed import coarsen
from protocol.solver.local.motion import pack, unpack
from protocol.team.condensed import summariser
from protocol.team.condensed.step import Stepper
from protocol.team.gossip.items import Anchor, Edge, Offset

_ROUNDING = 1e-9
_MATCH = ["target", "source", "copy", "kappa", "tau"]


def mean_of(edge):
    """As a shift and a rotation vector, and the step to which each number is rounded."""
    steps, mean = np.repeat(np.exp2([edge.shift_exponent, edge.turn_exponent]), 3), np.zeros(6)
    mean[PLANAR_AXES if len(edge.mean) == 3 else slice(None)] = edge.mean
    return mean * steps, steps


class AuditedStepper(Stepper):
    def __init__(self, ledger, name, *more):
        super().__init__(name, *more)
        self._ledger, self._robot = ledger, name
        self._summariser = _AuditedSummariser(ledger)

    def step(self, task):
        return self._audited(task, super().step(task))

    def move(self, task):
        return self._audited(task, super().move(task))

    def _audited(self, task, result):
        name, ledger, own = self._robot, self._ledger, result.solved.own
        for other, entries in task.snapshot.shared.items():
            # The lower name may use a match before it can tell the other of it.
            for each in entries[(entries["source"] < 0) & task.snapshot.is_lower_than(other)]:
                key, lower_key, origin, *weights = each[_MATCH].tolist()
                assert key in ledger.objects_told[other, name], "a match of no object"
                record = ledger.match(
                    name, other, key, origin, lower_key, each["pose"][3:], *weights
                )
                ledger.matched[name, other].add(record)
        for key, at in zip(own.ids[own.ids < 0].tolist(), own.poses[own.ids < 0], strict=True):
            ledger.object_places[name].add((key, *at[:3, 3].tolist()))
        for item in result.items:
            if isinstance(item, Anchor):
                at, told = own.poses[own.ids == item.separator], unpack(np.array([item.pose]))
                near = len(at) and np.allclose(told, at, _ROUNDING, 10 * _ROUNDING)
                assert near, "an anchor that is not its separator's pose"
            if not isinstance(item, Edge | Offset):
                ledger.vouch(name, encode(item))
        return result


class _AuditedSummariser(summariser.Summariser):
    def __init__(self, ledger):
        super().__init__()
        self._ledger = ledger

    def revise(self, layout, own, weights, poses, *more):
        coarsened = set()

        def to_integers(*arguments):
            integers = coarsen.to_integers(*arguments)
            coarsened.update(map(tuple, integers.tolist()))
            return integers

        with patch.object(summariser, "to_integers", to_integers):
            revision = super().revise(layout, own, weights, poses, *more)
        items = [*revision.spanning, *revision.refining]
        if edges := [each for each in items if isinstance(each, Edge)]:
            _check_means(edges, layout, poses)
            told = {each.covariance for each in edges}
            assert told <= coarsened, "a covariance that is not coarsened"
        sizes = {each.number: len(each.mean) for each in (*own.of(Edge).values(), *edges)}
        for item in items:
            if isinstance(item, Offset):
                assert len(item.steps) == sizes.get(item.number), "an offset of no edge"
            self._ledger.vouch(layout.name, encode(item))
        return revision


def _check_means(edges, layout, poses):
    ends = np.array([(each.source, each.target) for each in edges]).T
    relative = pack(pose.between(*poses[layout.rows(layout.name, ends)]), planar=False)
    means, steps = np.array([mean_of(each) for each in edges]).swapaxes(0, 1)
    near = np.abs(means - relative) <= steps / 2 + _ROUNDING * (1 + np.abs(relative))
    assert near.all(), "a mean that is not the pose between its separators"
