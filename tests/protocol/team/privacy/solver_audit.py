"""Watches the solver make each payload, and vouches for those that hold only what is listed here.

On the wire a payload is bare numbers. Only here can one see whose rows they are, and of what.
A new kind of message fails until it is listed, below and in docs/privacy.md.
"""

import math
import re
import struct
import sys
from hashlib import blake2b

import numpy as np

from protocol.solver.team import OVERFLOW, Team
from protocol.team.epochs.epoch import Epoch

# Who reduces, and a letter for each number. n: a count, flag or index. r: a sum over private
# keyframes, rounded to a power of two. e: eta times such a power. c: a cost, or a slope or
# curvature of one. w: a shared weight, or a count of clusters. m: a rigid motion of the whole map.
REDUCTIONS = {
    "gauge.fix_gauge": "nnn",
    "accelerated.solve": "crnn",
    "accelerated._tune_first": "ccr",
    "refinement.refine": "cr",
    "refinement.restore_gauge": "mmmc|mmmmmmc",
    "conjugate._ConjugateGradients.run": "c" * 12,
    "schwarz.tune": "ccccrrnw",
    "relaxation.Sweeps.sweep": "ce",
    "relaxation.solve": "c",
    "scale.estimate_scale": "c" * 20 + "n",
    "gnc.Graduation.total": "c",
    "gnc.Graduation._nearest_beyond": "c",
    "joining.grow_forest": "n|nnnnc",
    "from_scratch.classify_all": "n",
    "incremental.classify_fresh": "n|nn|nnnnnn",
    "incremental._may_merge": "n|nn",
    "noise_checks.is_only_noisy": "nnnw|cr",
    "robust.solve": "nn",
    "unverified.find_unverified": "n",
    "unverified._gather": "|".join("n" * count for count in range(1, 49)),
}
# Who sends separators, and the numbers for each: planar, and in 3D.
_POSE_OR_ROTATION = {2, 3}, {6, 9}
ROWS = {
    "flagged._sweep": _POSE_OR_ROTATION,
    "relaxation.Sweeps.sweep": _POSE_OR_ROTATION,
    "team.Team.exchange": _POSE_OR_ROTATION,
    "joining.check_pairs": ({4 + 3 * n for n in range(4, 33)}, {7 + 6 * n for n in range(4, 33)}),
}
# Who sends verdicts, and what they are on.
VERDICTS = {
    "gauge._BreadthFirst.visit": "separators",
    "subset.agree": "measurements",
    "robust._left_apart": "frame",
}


class AuditedEpoch(Epoch):
    def __init__(self, ledger, plan, inbox, snapshot, *more):
        super().__init__(plan, inbox, snapshot, *more)
        plain, self._ledger = self.team, ledger
        self.team = _AuditedTeam(plain.me, plain.members, plain.max_rounds, plain.secret)
        self.team.audit(ledger, snapshot.ids, self.planar, plan.eta)
        for name in plain.members[plain.me].neighbours:
            keys = snapshot.usable_with(name)[["uid", "trusted"]].tolist()
            assert {uid for uid, _ in keys} <= ledger.uids(plain.me, name), "a key of no pair"
            listed = b"".join(struct.pack("<q?", *key) for key in keys)
            for payload in listed, blake2b(listed, digest_size=8).digest():
                ledger.vouch(plain.me, name, "keys", payload)

    def last_whole_step(self):
        if solved := super().last_whole_step():
            for key, at in zip(solved.own.ids.tolist(), solved.own.poses, strict=True):
                if key < 0:
                    self._ledger.object_places[self.team.me].add((key, *at[:3, 3].tolist()))
        return solved


class _AuditedTeam(Team):
    def audit(self, ledger, ids, planar, eta):
        self._ledger, self._ids, self._planar, self._eta = ledger, ids, planar, eta
        self._reducing = 0

    def send_separators(self, neighbour, border, values):
        caller, rows = _caller(), values[border.own]
        private = set(self._ids[border.own].tolist()) - self._ledger.separators(self.me, neighbour)
        assert not private, f"{caller} sends the private rows {private}"
        assert caller in ROWS, f"{caller} is not listed as sending separators"
        assert rows[0].size in ROWS[caller][not self._planar], f"{caller} sends rows too wide"
        payload = np.clip(np.nan_to_num(rows, nan=OVERFLOW), -OVERFLOW, OVERFLOW).tobytes()
        self._ledger.vouch(self.me, neighbour, "separators", payload)
        super().send_separators(neighbour, border, values)

    def send_verdicts(self, neighbour, verdicts):
        caller, number = _caller(), int.from_bytes(verdicts)
        assert caller in VERDICTS, f"{caller} is not listed as sending verdicts"
        if VERDICTS[caller] == "frame":
            assert len(verdicts) == 2 and number < len(self.members), "no index of a frame"
        else:
            on = self._ledger.separators if VERDICTS[caller] == "separators" else self._ledger.uids
            spare = 8 * len(verdicts) - len(on(self.me, neighbour))
            assert spare < 8 and not number % 2 ** max(spare, 0), "more flags than are shared"
        self._ledger.vouch(self.me, neighbour, "verdicts", verdicts)
        super().send_verdicts(neighbour, verdicts)

    def reduce(self, sums=(), maxima=()):
        caller, numbers = _caller(), np.concatenate([sums, maxima]).tolist()
        assert caller in REDUCTIONS, f"{caller} is not listed as reducing"
        pattern = "".join(f"[cwm{self._kinds(number)}]" for number in numbers)
        listed = any(re.fullmatch(pattern, each) for each in REDUCTIONS[caller].split("|"))
        assert listed, f"{caller} reduces {numbers}, which is not as listed"
        self._reducing = len(numbers)
        return super().reduce(sums, maxima)

    def _kinds(self, number):
        def is_power(value):
            return value == 0 or value >= OVERFLOW or math.frexp(value)[0] == 0.5

        # A measurement between two members counts half at each.
        return (
            "n" * (2 * number % 1 == 0)
            + "r" * is_power(number)
            + "e" * is_power(number / self._eta)
        )

    def _send(self, neighbour, topic, values):
        super()._send(neighbour, topic, values)
        if _caller() == "team.Team.reduce" and np.size(values) == self._reducing:
            self._ledger.vouch(self.me, neighbour, "scalars", self.outbox[-1][2])


def _caller():
    frame = sys._getframe(2)
    return f"{frame.f_globals['__name__'].rpartition('.')[2]}.{frame.f_code.co_qualname}"
