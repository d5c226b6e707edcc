"""Accounts for the streams `summaries` and `fallback`: a robot passes on only what it was sent."""

import zlib
from collections import defaultdict
from dataclasses import dataclass, field

import msgpack

from tests.protocol.team.privacy.fields import are_flags, are_nonces, unpacked
from tests.protocol.team.privacy.item_audit import MEASURED, ItemAudit

WRAPPED = {
    "summaries/1": dict(enumerate(["opening", "direct", "offer", "want", "items", "spent"])),
    "fallback/1": {0: "counts"},
}
_RAW_DEFLATE = -15
_MOST_LIFE = 2**32
"""24 random bits, under a count of lives that no test takes past 255."""


@dataclass
class _Life:
    relay: bool
    items: dict = field(default_factory=dict)
    """By stamp, encoded."""
    sent_to: dict = field(default_factory=lambda: defaultdict(set))
    """By robot, the stamps that it was sent, and 0 once it has heard of this life."""


class Copies:
    """What each robot has been sent so far, by anyone."""

    def __init__(self, ledger, kinds):
        self.kinds = kinds
        self.audits = {name: ItemAudit(ledger, name) for name in ledger.settings}
        self.lives = {}
        """By origin and life."""
        self.counts = defaultdict(set)
        """By robot, each (name, count) of `fallback` that it has been told or has raised."""
        self.met, self.offered = set(), set()
        """(robot, neighbour, whether that listed `summaries`), and (robot, neighbour, origin)."""


class SummaryDirection:
    """What one robot sends to one neighbour."""

    def __init__(self, ledger, copies, sender, receiver):
        self._ledger, self._copies, self._sender, self._receiver = ledger, copies, sender, receiver
        self._direct, self._counts = set(), {}

    def begin(self, condensed):
        """A link session begins, with the sender's abilities."""
        self._direct, self._counts = set(), {}
        self._copies.met.add((self._receiver, self._sender, condensed))

    def opening(self, life, stamp, byte_budget):
        self._check_held(self._receiver, life, stamp)
        assert byte_budget == self._ledger.settings[self._sender].rendezvous.byte_budget

    def direct(self, gained, lost):
        met = all((self._sender, each, True) in self._copies.met for each in gained)
        assert met and self._direct.issuperset(lost), "a neighbour that it never had"
        self._direct = self._direct.union(gained).difference(lost)

    def offer(self, positions):
        for robot, life, stamp in positions:
            self._check_held(robot, life, stamp)
            assert self._copies.lives[robot, life].relay, "an offer of what may not be relayed"
            self._copies.offered.add((self._receiver, self._sender, robot))

    def want(self, positions):
        for robot, life, stamp in positions:
            self._check_held(robot, life, stamp)
            assert (self._sender, self._receiver, robot) in self._copies.offered, "never offered"

    def items(self, robot, life, relay, after, more, age, data):
        # A robot tells each neighbour of a count as it takes it, so the order here is its own.
        assert not any(n % 2 for n in self._counts.values()), "items after falling back"
        assert are_flags(relay, more) and are_nonces(after, age or 0)
        rows = zlib.decompress(data, _RAW_DEFLATE)
        assert zlib.compress(rows, wbits=_RAW_DEFLATE) == data, "bytes that the rows do not need"
        if own := robot == self._sender:
            allowed = self._ledger.settings[robot].solver.relay
            assert relay == allowed and life in range(_MOST_LIFE), "not its own terms"
            self._copies.lives.setdefault((robot, life), _Life(relay))
        else:
            self._check_held(robot, life, 0)
        told, stamp = self._copies.lives[robot, life], after
        assert relay == told.relay, "not the terms of its origin"
        assert not after or after in told.items, "a stamp that was never sent"
        told.sent_to[self._receiver].add(0)
        for gap, item in unpacked(rows):
            assert gap > 0
            stamp += gap
            if own:
                item = self._own_item(told, stamp, item)
            else:
                self._relayed_item(told, stamp, item)
            told.sent_to[self._receiver].add(stamp)
            if item[0] == MEASURED and item[2] == self._receiver and item[3] is not None:
                self._ledger.deliver(robot, self._receiver, *item[3:])

    def spent(self):
        budgets = (
            self._ledger.settings[each].rendezvous for each in (self._sender, self._receiver)
        )
        assert any(each.byte_budget for each in budgets), "no budget to spend"

    def counts(self, counts):
        known = self._copies.counts[self._sender]
        for name, count in counts:
            next_one = count == 1 or (name, count - 1) in known
            may = (
                (self._sender, name, False) in self._copies.met
                if count % 2
                else name == self._sender
            )
            assert (name, count) in known or (next_one and may), "a count with no cause"
            known.add((name, count))
            self._copies.counts[self._receiver].add((name, count))
            self._counts[name] = count

    def _own_item(self, told, stamp, item):
        audit = self._copies.audits[self._sender]
        item = audit.whole(item, self._receiver)
        if stamp not in told.items:
            self._copies.kinds.add(audit.check(item))
        packed = msgpack.packb(item)
        assert told.items.setdefault(stamp, packed) == packed, "two items under one stamp"
        return item

    def _relayed_item(self, told, stamp, item):
        assert told.relay, "an item that may not be relayed"
        same = stamp in told.sent_to[self._sender] and told.items[stamp] == msgpack.packb(item)
        assert same, "a relayed item that is not as its origin sent it"
        self._copies.kinds.add("relayed")

    def _check_held(self, robot, life, stamp):
        told = self._copies.lives.get((robot, life))
        held = stamp in told.sent_to[self._sender] if told else (life, stamp) == (0, 0)
        assert held, "a position that it was never sent"
