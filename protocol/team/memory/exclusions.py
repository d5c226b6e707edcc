"""Which measurements between robots the team's repairs leave out."""

from collections import defaultdict
from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from protocol.graph.arrays import Ints, Records
from protocol.graph.factors import relative_pose
from protocol.graph.keys import name_order
from protocol.team.memory.repair_entries import (
    NO_STORE,
    Aside,
    Continued,
    Lost,
    Repair,
    Retired,
    Retracted,
)


class Excluded(IntEnum):
    NO = 0
    LOST_STORE = 1
    RETIRED = 2
    RETRACTED = 3


class Exclusions:
    """It never changes, so work in another thread may read it."""

    def __init__(self, repairs: Iterable[Repair] = ()) -> None:
        self.retired: set[str] = set()
        self.lost: dict[str, dict[int, int]] = {}
        """By robot and lost store: the last keyframe id that still means the same, or -1."""
        self._retracted: dict[frozenset[str], list[int]] = defaultdict(list)
        self._aside: dict[tuple[str, str, int], list[int]] = defaultdict(list)
        continued = []
        for each in repairs:
            match each:
                case Retired() if each.count % 2:
                    self.retired.add(each.robot)
                case Retracted() if each.count % 2:
                    self._retracted[frozenset((each.lower, each.higher))].append(each.uid)
                case Lost():
                    self.lost.setdefault(each.robot, {})[each.store] = -1
                case Continued():
                    continued.append(each)
                case Aside():
                    uids = np.frombuffer(each.uids, "<i8").tolist()
                    if each.store == NO_STORE:
                        self._retracted[frozenset((each.robot, each.other))] += uids
                    else:
                        self._aside[each.robot, each.other, each.store] += uids
        # A store that vouches for itself was never lost: an old copy of another overtook it.
        for each in sorted(continued, key=lambda each: each.by != each.store):
            stores = self.lost.get(each.robot, {})
            if each.by == each.store:
                stores.pop(each.store, None)
            elif each.store in stores and each.by not in stores:
                stores[each.store] = each.last

    def is_lost(self, robot: str, store: int | None) -> bool:
        return store in self.lost.get(robot, ())

    def made_to(self, maker: str, other: str, store: int) -> list[int] | None:
        """The uids of those made to a lost store. None until their maker has told."""
        return self._aside.get((maker, other, store))

    def reasons(self, maker: str, other: str, entries: Records) -> Ints:
        """An `Excluded` for each measurement that the one robot made to the other."""
        reasons = np.zeros(len(entries), np.int64)
        for store, last in self.lost.get(other, {}).items():
            _, theirs = relative_pose.ends(entries, name_order(maker) < name_order(other))
            uids = self.made_to(maker, other, store)
            old = True if uids is None else np.isin(entries["uid"], uids)
            reasons[old & (theirs > last)] = Excluded.LOST_STORE
        if not self.retired.isdisjoint((maker, other)):
            reasons[:] = Excluded.RETIRED
        if uids := self._retracted.get(frozenset((maker, other))):
            reasons[np.isin(entries["uid"], uids)] = Excluded.RETRACTED
        return reasons

    def usable(self, maker: str, other: str, entries: Records) -> Records:
        if not (self.lost or self.retired or self._retracted):
            return entries
        return np.compress(self.reasons(maker, other, entries) == Excluded.NO, entries)
