"""What each robot may tell each neighbour, worked out from what the front ends fed."""

import math
import struct
from collections import Counter, defaultdict
from hashlib import blake2b

from protocol.graph.keys import name_order
from protocol.team.inputs import Measurement, Range, Sighting

RECORD = struct.Struct("<qq9dI??")
"""As docs/wire-protocol.md has it."""


def uid(record):
    return digest(record[:-1])


def digest(data):
    return blake2b(data, digest_size=8).digest()


class Log:
    """The measurements that one robot has said that it made to another, in their order."""

    def __init__(self):
        self.records, self.digests, self.delivered = [], {(0, digest(b""))}, 0
        self._published = []
        """As its items have them. They lag when old measurements expire."""

    def resume(self, start):
        """The receiver holds so many already, perhaps by way of others."""
        self.records += self._published[len(self.records) : start]

    def put(self, index, record, published=False):
        records = self._published if published else self.records
        records += self.records[len(records) : index]
        assert index in range(len(records) + 1), "a gap in a log of measurements"
        if records[index : index + 1] != [record]:
            records[index:] = [record]
            self.digests.add((index + 1, digest(b"".join(map(uid, records)))))


class Ledger:
    def __init__(self, settings):
        self.settings = settings
        self.made = defaultdict(set)
        """The records that a robot made to a neighbour."""
        self.matched = defaultdict(set)
        """The records of its matches with a neighbour of higher name."""
        self.labels, self.object_places = defaultdict(set), defaultdict(set)
        self.fed = Counter()
        """Each robot's inputs, which bound any count of what its graph holds."""
        self.known_separators = defaultdict(set)
        """A robot's own, by the measurements that it has made or has been sent."""
        self.objects_told = defaultdict(set)
        """The ids that a robot has told a neighbour."""
        self.logs = defaultdict(Log)
        """By the maker and the other robot."""
        self.stores, self.fingerprints = defaultdict(set), defaultdict(set)
        """Those that a robot has told of its own."""
        self._separators, self._uids = defaultdict(set), defaultdict(set)
        self._vouched = set()

    def feed(self, name, inputs):
        for each in inputs:
            self.fed[name] += not isinstance(each, Range)
            if isinstance(each, Sighting):
                self.labels[name].add(each.label)
            elif isinstance(each, Measurement):
                ends = each.source_robot or name, each.target_robot or name
                if ends[0] != ends[1]:
                    record = self._record(name, each, name_order(ends[0]) < name_order(ends[1]))
                    self.made[name, other := ends[ends[0] == name]].add(record)
                    self.learn(name, other, record)
                    self._share(*ends, record)

    def match(self, lower, higher, key, origin, lower_key, turn, kappa, tau):
        record = RECORD.pack(lower_key, key, 0, 0, 0, *turn, kappa, tau, origin, True, False)
        assert key < 0 and lower_key < 0, "a match of keyframes"
        self._share(lower, higher, record)
        self.learn(lower, higher, record)
        return record

    def learn(self, name, other, record):
        """That robot knows of a measurement between it and the other."""
        source, target, *_, forward, _ = RECORD.unpack(record)
        is_source = forward == (name_order(name) < name_order(other))
        self.known_separators[name].add(source if is_source else target)

    def deliver(self, maker, name, index, record):
        """That robot is sent a measurement of the maker's log, by anyone."""
        log = self.logs[maker, name]
        log.delivered = max(log.delivered, index + 1)
        self.learn(name, maker, record)

    def tell_store(self, name, store):
        assert store in range(1, 2**32)
        self.stores[name].add(store)

    def tell_fingerprint(self, name, last, first, digest):
        private = {last, first} - self.known_separators[name]
        assert not private and digest in range(2**32), f"the private ids {private}"
        self.fingerprints[name].add((last, first, digest))

    def separators(self, name, neighbour):
        return self._separators[name, neighbour]

    def uids(self, name, neighbour):
        return self._uids[frozenset((name, neighbour))]

    def vouch(self, *message):
        """Sender, receiver, topic and payload. Or an origin, and an item as encoded."""
        self._vouched.add(message)

    def is_vouched(self, *message):
        return message in self._vouched

    def _record(self, name, fed, forward):
        vector, default = fed.pose, self.settings[name].odometry
        if len(vector) == 3:
            vector = *vector[:2], 0, 0, 0, math.sin(vector[2] / 2), math.cos(vector[2] / 2)
        weights = fed.kappa or default.kappa, fed.tau or default.tau
        return RECORD.pack(
            fed.source, fed.target, *vector, *weights, fed.copy, forward, fed.trusted
        )

    def _share(self, source_robot, target_robot, record):
        source, target, *_ = RECORD.unpack(record)
        self._separators[source_robot, target_robot].add(source)
        self._separators[target_robot, source_robot].add(target)
        self.uids(source_robot, target_robot).add(
            int.from_bytes(uid(record), "little", signed=True)
        )
