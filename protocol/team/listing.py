"""Every measurement that a robot holds, with what has become of it, and the id to name it by."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from protocol.graph.arrays import Ints, Mask, Records
from protocol.graph.factors import relative_pose
from protocol.team.memory.exclusions import Excluded
from protocol.team.memory.solved import Verdict, uids_with
from protocol.team.memory.state import Memory
from protocol.team.objects.memory import ObjectMemory
from protocol.team.status import Variable

_WORDS = np.array(["waiting", "accepted", "unverified", "rejected", "trusted"])
"""By `Verdict`."""


@dataclass(frozen=True)
class Listed:
    """The measurements between two robots, or a robot's own."""

    lower: str
    higher: str
    entries: Records
    verdicts: Ints
    excluded: Ints
    doubtful: Mask
    """Steps across a step back of the clock, which count only for want of anything better."""

    def ids(self) -> Ints:
        return uids_with(f"{self.lower} {self.higher}", self.entries)

    def words(self) -> list[str]:
        """As an estimate has them. Released clients know no others."""
        trusted = np.where(self.doubtful, Verdict.UNVERIFIED, Verdict.SLIPPED)
        verdicts = np.where(self.entries["trusted"], trusted, self.verdicts)
        verdicts[self.excluded != Excluded.NO] = Verdict.WAITING
        verdicts[self.excluded == Excluded.RETRACTED] = Verdict.REJECTED
        return list(_WORDS[verdicts].tolist())

    def ends(self) -> Iterator[tuple[Variable, Variable]]:
        for source, target, forward in self.entries[["source", "target", "forward"]].tolist():
            names = (self.lower, self.higher) if forward else (self.higher, self.lower)
            yield (names[0], source), (names[1], target)

    def __getitem__(self, which: Ints | Mask) -> "Listed":
        parts = self.verdicts[which], self.excluded[which], self.doubtful[which]
        return Listed(self.lower, self.higher, self.entries[which], *parts)


def list_own(memory: Memory, objects: ObjectMemory) -> Listed:
    """Without those of a retracted mapping session."""
    name, private = memory.graph.name, memory.repairs.private
    own = np.concatenate([memory.graph.own.entries(), objects.sightings()])
    if private.sessions:
        ends = own["source"], np.where(own["target"] < 0, own["source"], own["target"])
        own = own[~np.logical_or(*map(memory.in_retracted_session, ends))]
    excluded = np.isin(own["uid"], list(private.measurements)) * int(Excluded.RETRACTED)
    steps = [each.assumed_step or 0 for each in memory.sessions.later if each.cause == "clock"]
    verdicts = memory.solved.verdicts_on(own["uid"]).astype(np.int64)
    return Listed(name, name, own, verdicts, excluded, np.isin(own["uid"], steps))


def list_shared(memory: Memory, objects: ObjectMemory) -> Iterator[Listed]:
    me, reasons = memory.graph.name, memory.repairs.exclusions.reasons
    for name, shared in sorted(memory.graph.shared.items()):
        made, received = shared.made.entries(), shared.received.entries()
        entries = relative_pose.distinct(np.concatenate([made, received, objects.identities(name)]))
        # One that both robots have made is in use if either's is.
        excluded = np.full(len(entries), max(Excluded), np.int64)
        for log, found in (made, reasons(me, name, made)), (received, reasons(name, me, received)):
            np.minimum.at(excluded, np.searchsorted(entries["uid"], log["uid"]), found)
        retired = not memory.repairs.exclusions.retired.isdisjoint((me, name))
        excluded[entries["source"] < 0] = retired * Excluded.RETIRED
        verdicts = memory.solved.verdicts_on(uids_with(name, entries)).astype(np.int64)
        names = (me, name) if shared.lower else (name, me)
        yield Listed(*names, entries, verdicts, excluded, np.zeros(len(entries), np.bool_))
