"""Accounts for every byte that a simulated robot sends, as it is sent.

Each kind of packet and message has a method, here or in `summary_audit`, that takes exactly its
fields, and holds each to the ledger.
"""

from collections import defaultdict
from functools import partial
from unittest.mock import patch

import msgpack

from agent.swarm.simulator import Simulator
from protocol import __version__
from protocol.team.condensed import rounds
from protocol.team.epochs import solving
from protocol.team.epochs.messages import TOPICS, Cause
from tests.protocol.team.privacy import place_audit, repair_audit
from tests.protocol.team.privacy.fields import are_flags, are_nonces, check_fields, unpacked
from tests.protocol.team.privacy.ledger import RECORD, Ledger, digest
from tests.protocol.team.privacy.place_ledger import PlaceLedger
from tests.protocol.team.privacy.solver_audit import AuditedEpoch
from tests.protocol.team.privacy.step_audit import AuditedStepper
from tests.protocol.team.privacy.summary_audit import WRAPPED, Copies, SummaryDirection
from tests.protocol.team.wiretap import STREAMS, Wiretap

_REPAIRS, _PLACES = "repairs/1", "places/1"
PACKETS = {0: "heartbeat", 1: "segment", 2: "ack", 3: "goodbye"}
MESSAGES = {
    10: "have", 11: "share", 20: "invite", 21: "decline", 22: "join", 23: "start", 24: "abort",
    30: "values", 40: "objects", 41: "matches", 42: "retell",
}  # fmt: skip


class AuditedSimulator(Simulator):
    """Raises AssertionError, or the CoveyError of a failed solve, at a byte that is not allowed."""

    def __init__(self, mission, seed=0):
        self.ledger = Ledger(mission.settings)
        self.tap = WireAudit(self.ledger)
        super().__init__(mission, seed, self.tap)

    def boot(self, name):
        with patch.object(rounds, "Stepper", partial(AuditedStepper, self.ledger)):
            super().boot(name)
        if matching := self.hosts[name].matching:
            self.tap.places[name].watch(matching, partial(self.ledger.feed, name))

    def feed(self, name, inputs):
        self.ledger.feed(name, inputs := list(inputs))
        super().feed(name, inputs)

    def poll(self, name):
        with patch.object(solving, "Epoch", partial(AuditedEpoch, self.ledger)):
            super().poll(name)


class WireAudit(Wiretap):
    def __init__(self, ledger):
        super().__init__()
        self.kinds, self._ledger = set(), ledger
        self.places = defaultdict(PlaceLedger)
        self._directions, self._copies = {}, Copies(ledger, self.kinds)

    def __call__(self, sender, receiver, data):
        version, body = unpacked(data)
        assert version == 1
        self._check(self._direction(sender, receiver), PACKETS, body)
        super().__call__(sender, receiver, data)

    def on_batch(self, sender, receiver, data):
        direction = self._direction(sender, receiver)
        for message in unpacked(data):
            if stream := direction.wrappers.get(message[0]):
                assert len(message) == 2, "unlisted fields in a wrapper"
                if stream == _REPAIRS:
                    self._check(direction.repairs, repair_audit.MESSAGES, message[1])
                elif stream == _PLACES:
                    self._check(direction.places, place_audit.MESSAGES, message[1])
                else:
                    self._check(direction.summaries, WRAPPED[stream], message[1])
            else:
                self._check(direction, MESSAGES, message)

    def _check(self, direction, kinds, array):
        kind = check_fields(direction, kinds, array)
        self.kinds.add(TOPICS[array[1]] if kind == "values" else kind)

    def _direction(self, sender, receiver):
        if (sender, receiver) not in self._directions:
            out, back = (
                _Direction(self._ledger, self._copies, self.places, *p)
                for p in [(sender, receiver), (receiver, sender)]
            )
            out.back, back.back = back, out
            out.places.back, back.places.back = back.places, out.places
            self._directions |= {(sender, receiver): out, (receiver, sender): back}
        return self._directions[sender, receiver]


class _Direction:
    """What one robot sends to one neighbour."""

    def __init__(self, ledger, copies, places, sender, receiver):
        self._ledger, self._sender, self._receiver = ledger, sender, receiver
        self._names, self._made = ledger.settings, ledger.made[sender, receiver]
        self.segments, self.abilities = 0, ()
        self.summaries = SummaryDirection(ledger, copies, sender, receiver)
        self.repairs = repair_audit.RepairDirection(ledger, sender)
        budgets = [ledger.settings[each].rendezvous.byte_budget for each in (sender, receiver)]
        self.places = place_audit.PlaceDirection(places[sender], *budgets)
        self._lists, self._list_digests = defaultdict(dict), {b""}

    @property
    def wrappers(self):
        """By its tag, each stream that both have listed and that is not bare."""
        listed, wrapped = enumerate(self.back.abilities, 64), {*WRAPPED, _REPAIRS, _PLACES}
        return {tag: each for tag, each in listed if each in wrapped and each in self.abilities}

    def heartbeat(self, nonce, echo, ack):
        assert are_nonces(nonce, echo) and self._is_ack(ack)

    def segment(self, session, number, ack, more, data):
        """The data is checked once its batch is whole."""
        assert are_nonces(session) and self._is_ack(ack) and are_flags(more)
        assert number in range(self.segments + 1)
        self.segments = max(self.segments, number + 1)

    def ack(self, session, ack):
        assert are_nonces(session) and self._is_ack(ack)

    def goodbye(self, session):
        assert are_nonces(session)

    def have(self, count, held, version, can):
        log = self._ledger.logs[self._receiver, self._sender]
        received = count <= log.delivered and (count, held) in log.digests
        assert received, "a digest of what was never received"
        condensed = self._names[self._sender].solver.method == "condensed"
        abilities = [each for each in STREAMS.abilities if condensed or each not in WRAPPED]
        abilities += [_PLACES] * self._names[self._sender].scans.share
        assert (version, can) == (__version__, abilities), "abilities that it does not have"
        self.abilities = can
        self.summaries.begin(condensed)

    def share(self, start, total, records):
        told = [records[at : at + RECORD.size] for at in range(0, len(records), RECORD.size)]
        assert set(told) <= self._made, "a measurement that is not shared"
        assert start + len(told) <= total <= len(self._made)
        self._ledger.logs[self._sender, self._receiver].resume(start)
        for index, record in enumerate(told, start):
            self._ledger.logs[self._sender, self._receiver].put(index, record)
            self._ledger.deliver(self._sender, self._receiver, index, record)

    def invite(self, epoch, child):
        assert self._is_epoch(*epoch) and are_flags(child)

    def decline(self, epoch):
        assert self._is_epoch(*epoch)

    def join(self, epoch, attendees):
        assert self._is_epoch(*epoch)
        for name, neighbours, frame, solved, planar, separators, budget in attendees:
            assert {name, frame, *neighbours} <= self._names.keys() and are_flags(solved, planar)
            # An object counts once for each of its matches.
            assert separators in range(1 + sum(len(self._ledger.uids(name, n)) for n in neighbours))
            assert budget == self._names[name].rendezvous.byte_budget

    def start(self, epoch, attendees, method, gamma, eta, robust, accept_unverified):
        self.join(epoch, attendees)
        own = self._names[epoch[0]].solver
        assert (method, gamma, eta) == (own.lock_step_method, own.gamma, own.eta)
        assert (robust, accept_unverified) == (own.robust, own.accept_unverified)

    def abort(self, epoch, reason):
        cause, robot, other = reason
        assert self._is_epoch(*epoch) and cause in list(Cause)
        assert {robot, other or robot} <= self._names.keys()

    def values(self, topic, payload):
        message = self._sender, self._receiver, TOPICS[topic], payload
        assert self._ledger.is_vouched(*message), f"{TOPICS[topic]} that nothing accounts for"

    def objects(self, base, changed, withdrawn, reference):
        own, (origin, frame, world_T_frame) = self._names[self._sender].objects, reference
        labels = self._ledger.labels[self._sender] if own.share is None else own.share
        for key, label, at, kappa, tau in changed:
            assert label in labels, "a label that is not shared"
            assert (key, *at[:3]) in self._ledger.object_places[self._sender], "no object's pose"
            assert len(at) == 7 and kappa > 0 and tau > 0
            self._ledger.objects_told[self._sender, self._receiver].add(key)
        assert are_nonces(origin) and frame in self._names
        assert world_T_frame is None or (own.start and len(world_T_frame) == 7), "a start"
        self._update("objects", base, changed, withdrawn)

    def matches(self, base, changed, withdrawn, ambiguous):
        assert are_flags(ambiguous)
        for match in changed:
            record = self._ledger.match(self._sender, self._receiver, *match)
            self._ledger.learn(self._receiver, self._sender, record)
        self._update("matches", base, changed, withdrawn)

    def retell(self):
        pass

    def _update(self, kind, base, changed, withdrawn):
        assert base in self._list_digests, "a digest of what was never told"
        items = self._lists[kind] if base else {}
        assert set(withdrawn) <= items.keys()
        items = {key: item for key, item in items.items() if key not in withdrawn}
        self._lists[kind] = items = items | {item[0]: item for item in changed}
        self._list_digests.add(digest(msgpack.packb(sorted(items.items()))))

    def _is_ack(self, ack):
        return ack in range(self.back.segments + 1)

    def _is_epoch(self, coordinator, number):
        return coordinator in self._names and are_nonces(number)
