"""Decodes everything that a simulated team sends, and checks it against the privacy rule."""

from collections import defaultdict
from dataclasses import dataclass

import msgpack
import numpy as np

from protocol.graph import table
from protocol.team import messages
from protocol.team.messages import TOPICS, Invite, Segment, Share, Values

MOST_NUMBERS_A_SEPARATOR = 256
FEW_SCALARS = 64


@dataclass
class Heard:
    sender: str
    receiver: str
    epoch: object
    message: object
    size: int


class Wiretap:
    """An `on_packet` that puts each session's stream together again."""

    def __init__(self):
        self.heard = []
        self.bytes = 0
        self._next = defaultdict(int)
        self._partial = defaultdict(bytes)
        self._epochs = {}

    def __call__(self, sender, receiver, data):
        self.bytes += len(data)
        assert msgpack.unpackb(data)[0] == messages.VERSION
        packet = messages.decode_packet(data)
        if not isinstance(packet, Segment):
            return
        stream = sender, receiver, packet.session
        if packet.number != self._next[stream]:
            assert packet.number < self._next[stream]
            return
        self._next[stream] += 1
        self._partial[stream] += packet.data
        if not packet.more:
            for message in messages.decode_batch(self._partial.pop(stream)):
                if isinstance(message, Invite):
                    self._epochs[stream] = message.epoch
                size = len(messages.encode_batch([message]))
                self.heard.append(Heard(sender, receiver, self._epochs.get(stream), message, size))

    def values(self, topic):
        return [
            each
            for each in self.heard
            if isinstance(each.message, Values) and TOPICS[each.message.topic] == topic
        ]

    def solver_bytes(self):
        """What each robot's solver sent in each epoch."""
        totals = defaultdict(int)
        for each in self.heard:
            if isinstance(each.message, Values):
                totals[each.sender, each.epoch] += each.size
        return totals


def shared_measurements(graph):
    """For each ordered pair of robots, the (source, target) of the measurements between them."""
    rows, pairs = graph.by_row, defaultdict(set)
    for source, target in zip(rows.source, rows.target, strict=True):
        first, second = graph.robots[graph.owner[source]], graph.robots[graph.owner[target]]
        if first != second:
            for pair in (first, second), (second, first):
                pairs[pair].add((int(graph.ids[source]), int(graph.ids[target])))
    return pairs


def check_privacy(tap, graph, estimates, at_origin=()):
    """Raises AssertionError if a robot was sent more than the separators that it shares.

    `at_origin` are keyframes that stood at their frame's origin for a time, as first ones do.
    """
    pairs = shared_measurements(graph)
    for each in tap.heard:
        if isinstance(each.message, Share):
            records = np.frombuffer(each.message.records, table.RECORD)
            sent = set(records[["source", "target"]].tolist())
            assert sent <= pairs[each.sender, each.receiver], "a measurement that is not shared"
    for each in tap.values("scalars"):
        assert len(each.message.payload) <= 8 * FEW_SCALARS, "a reduction of many scalars"
    numbers = defaultdict(list)
    for each in tap.values("separators"):
        separators = {end for ends in pairs[each.sender, each.receiver] for end in ends}
        most = 8 * MOST_NUMBERS_A_SEPARATOR * len(separators)
        assert len(each.message.payload) <= most, "more values than separators"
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
