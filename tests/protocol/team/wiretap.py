"""Decodes everything that a simulated team sends."""

from collections import defaultdict
from dataclasses import dataclass

import msgpack

from protocol.team.epochs.messages import TOPICS, Invite, Values
from protocol.team.gossip.fallback import FALLBACK
from protocol.team.gossip.repairs import REPAIRS
from protocol.team.gossip.summary_messages import SUMMARIES, Items
from protocol.team.link import packets, wire
from protocol.team.link.packets import Segment
from protocol.team.link.streams import FIRST_WRAPPER
from protocol.team.places.messages import PLACES
from protocol.team.robot import Robot
from protocol.team.settings import ScanSettings, Settings

STREAMS = Robot("any", Settings(), seed=0)._neighbours.streams
SUMMARIES_TAG, FALLBACK_TAG, REPAIRS_TAG = (
    FIRST_WRAPPER + STREAMS.abilities.index(str(each)) for each in (SUMMARIES, FALLBACK, REPAIRS)
)
_SHARING = Robot("any", Settings(scans=ScanSettings(share=True)), seed=0)._neighbours.streams
PLACES_TAG = FIRST_WRAPPER + _SHARING.abilities.index(str(PLACES))


def decode_batch(data):
    """The messages, as a robot of today reads them."""
    return [message for _, message in _SHARING.decode_batch(data)]


@dataclass
class Heard:
    sender: str
    receiver: str
    epoch: object
    message: object
    size: int
    session: int | None = None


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
        assert msgpack.unpackb(data)[0] == packets.VERSION
        packet = packets.decode_packet(data)
        if not isinstance(packet, Segment):
            return
        stream = sender, receiver, packet.session
        if packet.number != self._next[stream]:
            assert packet.number < self._next[stream]
            return
        self._next[stream] += 1
        self._partial[stream] += packet.data
        if not packet.more:
            self.on_batch(sender, receiver, self._partial[stream])
            for message in decode_batch(self._partial.pop(stream)):
                if isinstance(message, Invite):
                    self._epochs[stream] = message.epoch
                epoch, size = self._epochs.get(stream), len(wire.encode([message]))
                self.heard.append(Heard(sender, receiver, epoch, message, size, packet.session))

    def on_batch(self, sender, receiver, data):
        pass

    def values(self, topic, sender=None, start=0):
        return [
            each
            for each in self.heard[start:]
            if isinstance(each.message, Values)
            and TOPICS[each.message.topic] == topic
            and sender in (None, each.sender)
        ]

    def solver_bytes(self):
        """What each robot's solver sent in each epoch."""
        totals = defaultdict(int)
        for each in self.heard:
            if isinstance(each.message, Values):
                totals[each.sender, each.epoch] += each.size
        return totals

    def summary_bytes(self):
        """What the stream `summaries` carried, by sender, receiver and link session."""
        totals = defaultdict(int)
        for each in self.heard:
            if isinstance(each.message, SUMMARIES.messages):
                # Its `size` is that in an array, to which the stream's wrapper adds a tag.
                totals[each.sender, each.receiver, each.session] += each.size + 1
        return totals

    def items(self, origin):
        """All that this robot sent of its own publication, each once, in the order published."""
        stamped = {}
        for each in self.heard:
            message = each.message
            if isinstance(message, Items) and each.sender == message.robot == origin:
                stamped |= {(message.life, stamp): item for stamp, item in message.stamped()}
        return [stamped[key] for key in sorted(stamped)]


def shared_measurements(graph):
    """For each ordered pair of robots, the (source, target) of the measurements between them."""
    rows, pairs = graph.by_row, defaultdict(set)
    for source, target in zip(rows.source, rows.target, strict=True):
        first, second = graph.robots[graph.owner[source]], graph.robots[graph.owner[target]]
        if first != second:
            for pair in (first, second), (second, first):
                pairs[pair].add((int(graph.ids[source]), int(graph.ids[target])))
    return pairs
