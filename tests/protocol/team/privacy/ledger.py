"""What each robot may tell each neighbour, worked out from what the front ends fed."""

import math
import struct
from collections import defaultdict
from hashlib import blake2b

from protocol.graph.keys import name_order
from protocol.team.inputs import Measurement, Sighting

RECORD = struct.Struct("<qq9dI??")
"""As docs/wire-protocol.md has it."""


def uid(record):
    return blake2b(record[:-1], digest_size=8).digest()


class Ledger:
    def __init__(self, settings):
        self.settings = settings
        self.made = defaultdict(set)
        """The records that a robot made to a neighbour."""
        self.labels, self.object_places = defaultdict(set), defaultdict(set)
        self._separators, self._uids = defaultdict(set), defaultdict(set)
        self._vouched = set()

    def feed(self, name, inputs):
        for each in inputs:
            if isinstance(each, Sighting):
                self.labels[name].add(each.label)
            elif isinstance(each, Measurement):
                ends = each.source_robot or name, each.target_robot or name
                if ends[0] != ends[1]:
                    record = self._record(name, each, name_order(ends[0]) < name_order(ends[1]))
                    self.made[name, ends[ends[0] == name]].add(record)
                    self._share(*ends, record)

    def match(self, lower, higher, key, origin, lower_key, turn, kappa, tau):
        record = RECORD.pack(lower_key, key, 0, 0, 0, *turn, kappa, tau, origin, True, False)
        self._share(lower, higher, record)

    def separators(self, name, neighbour):
        return self._separators[name, neighbour]

    def uids(self, name, neighbour):
        return self._uids[frozenset((name, neighbour))]

    def vouch(self, *message):
        """Sender, receiver, topic and payload."""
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
