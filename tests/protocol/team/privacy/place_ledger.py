"""What a robot's scan matcher has made and drawn, noted after each of its jobs."""

from collections import defaultdict
from itertools import product

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from protocol.graph import pose

NEAR, CELL = 3.0, 7.5
"""Metres, for a 2D scanner, as docs/wire-protocol.md has them."""


def cell_of(x, y):
    return int(x // CELL), int(y // CELL)


class PlaceLedger:
    def __init__(self):
        self.places, self.local_maps = {}, {}
        """By tag, in the order made."""
        self.poses = defaultdict(dict)
        """By frame and tag, every x, y and yaw that a solve has given the place."""
        self.draws, self.keys = set(), []
        """From the matcher's secret source of randomness."""

    def watch(self, matching, on_inputs):
        relay, random, accept = matching._relay, matching._random, matching._relay.accept

        def noting(result):
            on_inputs(result.keyframes + result.closures)
            self._note(matching._store, matching._matcher._mapper)
            accept(result)

        def getrandbits(bits):
            self.draws.add(drawn := type(random).getrandbits(random, bits))
            if bits == 256:
                self.keys.append(X25519PrivateKey.from_private_bytes(drawn.to_bytes(32, "little")))
            return drawn

        relay.accept, random.getrandbits = noting, getrandbits

    def cells(self, frame, margin=0.0):
        """Those that a place has lain in, or within the margin of."""
        return {
            cell_of(x + dx, y + dy)
            for poses in self.poses[frame].values()
            for x, y, _ in poses
            for dx, dy in product((-margin, margin), repeat=2)
        }

    def blinded(self, points):
        """Under each of its keys."""
        public = list(map(X25519PublicKey.from_public_bytes, points))
        return [[key.exchange(each) for each in public] for key in self.keys]

    def _note(self, store, mapper):
        self.places = {each.tag: each for each in store.places()}
        for tag, place in self.places.items():
            self.local_maps[tag] = store.local_map(place.keyframe)
            frame, at = mapper.places.locate(place.keyframe)
            self.poses[frame].setdefault(tag, set()).add(tuple(np.ravel(pose.to_xy_yaw(at))))
