"""Accounts for the stream `repairs`: stores, fingerprints, and uids of shared measurements."""

import struct

from tests.protocol.team.privacy.fields import are_nonces, check_fields

MESSAGES = dict(enumerate(["hello", "fingerprinted", "repaired"]))
_REPAIRS = dict(enumerate(["retracted", "retired", "lost", "aside", "continued"]))


class RepairDirection:
    """What one robot sends to one neighbour."""

    def __init__(self, ledger, sender):
        self._ledger, self._sender = ledger, sender

    def hello(self, store, digest):
        assert len(digest) in (0, 8)
        self._ledger.tell_store(self._sender, store)

    def fingerprinted(self, last, first, digest):
        self._ledger.tell_fingerprint(self._sender, last, first, digest)

    def repaired(self, repairs):
        for each in repairs:
            check_fields(self, _REPAIRS, each)
            assert are_nonces(each[1])

    def retracted(self, count, lower, higher, uid):
        assert uid in self._ledger.uids(lower, higher), "a retraction of what is not shared"

    def retired(self, count, robot):
        assert robot in self._ledger.settings

    def lost(self, count, robot, store, last, first, digest):
        told = {(-1, -1, 0), *self._ledger.fingerprints[robot]}
        assert store in self._ledger.stores[robot] and (last, first, digest) in told, "never told"

    def aside(self, count, robot, other, store, part, uids):
        listed = {uid for (uid,) in struct.iter_unpack("<q", uids)}
        assert listed <= self._ledger.uids(robot, other), "uids of what is not shared"
        assert store in {0, *self._ledger.stores[other]} and not part

    def continued(self, count, robot, store, by, last):
        assert {store, by} <= self._ledger.stores[robot]
        assert last in (-1, 2**63 - 1), "a keyframe's id, from a store that is no backup"
