"""Holds each field of an item, as its origin first sends it, to the ledger."""

import msgpack

from protocol.graph.keys import name_order
from tests.protocol.team.privacy.fields import check_fields
from tests.protocol.team.privacy.ledger import uid

_KINDS = "head", "edge", "offset", "lone", "measured", "judged", "anchor", "withdrawn", "follows"
_OF_THE_STORE = "store", "fingerprint"
ITEMS = dict(enumerate(_KINDS + _OF_THE_STORE))
MEASURED = 4
_COST_DIGITS = 5


class ItemAudit:
    """Of one origin. `step_audit` has seen to the numbers that only a solve can tell."""

    def __init__(self, ledger, origin):
        self._ledger, self._origin = ledger, origin

    def check(self, item):
        kind = check_fields(self, ITEMS, item)
        # Numbers are used again, so there are a few for each input at most.
        assert item[1] in range(8 * self._ledger.fed.total()), "a number out of turn"
        vouched = self._ledger.is_vouched(self._origin, msgpack.packb(item))
        assert vouched or kind in _OF_THE_STORE, f"an item that no step accounts for: {kind}"
        return kind

    def whole(self, item, receiver):
        """With the record in the place of a uid, which only the measurement's other end is sent."""
        if item[0] != MEASURED or len(item) != 5 or len(item[4]) != len(uid(b"")):
            return item
        _, _, robot, index, told = item
        records = self._ledger.logs[self._origin, robot].records
        shared = robot == receiver and index in range(len(records)) and uid(records[index]) == told
        assert shared, "a uid of what was never shared"
        return [*item[:4], records[index]]

    def head(self, number, version, robust, hidden_cost, hidden_loops, slips, overturned, repairs):
        assert number == 0 and overturned in range(version) and repairs in range(1000)
        assert robust is self._ledger.settings[self._origin].solver.robust
        assert hidden_cost == float(f"{hidden_cost:.{_COST_DIGITS}g}"), "a cost that is not rounded"
        # A summary has at most two edges for each separator, and so may have the more loops.
        most = 2 * self._ledger.fed[self._origin]
        assert hidden_loops in range(-most, most + 1) and slips in range(most + 1), "no count"

    def edge(self, number, source, target, shift_exponent, turn_exponent, mean, covariance):
        self._check_separators(source, target)
        assert (len(mean), len(covariance)) in ((3, 6), (6, 21))

    def offset(self, number, exponent, steps):
        assert len(steps) in (3, 6)

    def lone(self, number, key):
        self._check_separators(key)

    def measured(self, number, robot, index, record):
        made = self._ledger.matched if index is None else self._ledger.made
        assert record in made[self._origin, robot], "a measurement that its origin did not make"
        if index is not None:
            self._ledger.logs[self._origin, robot].put(index, record, published=True)

    def judged(self, number, robot, key, verdict):
        decides = name_order(self._origin) < name_order(robot)
        assert decides and key in self._ledger.uids(self._origin, robot), "a verdict not its own"
        assert verdict in range(4)

    def anchor(self, number, separator, frame, hops, at, seniority, site, unplaced):
        self._check_separators(separator)
        assert frame in self._ledger.settings and hops in range(33) and len(at) == 6
        steps_of_age, robots = divmod(seniority + 2, 4096)
        assert steps_of_age < 16 and robots <= 2 * len(self._ledger.settings) + 2, "no seniority"
        assert site in range(10) and type(unplaced) is bool

    def store(self, number, store):
        assert number == 0
        self._ledger.tell_store(self._origin, store)

    def fingerprint(self, number, last, first, digest):
        assert number == 0
        self._ledger.tell_fingerprint(self._origin, last, first, digest)

    def follows(self, number, frame):
        assert number == 0 and frame in self._ledger.settings.keys() - {self._origin}, (
            "no other robot"
        )

    def withdrawn(self, number, kind):
        assert ITEMS.get(kind) not in (None, "head", "withdrawn")

    def _check_separators(self, *keys):
        private = set(keys) - self._ledger.known_separators[self._origin]
        assert not private, f"the private ids {private}"
