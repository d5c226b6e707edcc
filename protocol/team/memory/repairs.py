"""The repairs that a robot holds: the team's, and those to its private graph, which it keeps."""

from collections.abc import Callable, Iterable, Mapping
from hashlib import blake2b

import msgspec
from msgspec import Struct
from msgspec.structs import astuple, replace

from protocol.graph.errors import BadInput
from protocol.team.limits import MAX_REPAIR_BYTES
from protocol.team.memory.exclusions import Exclusions
from protocol.team.memory.repair_entries import Key, Repair, Retired, Retracted
from protocol.team.memory.slots import UnsavedSlots, read_slot

_TEAM_SLOT, _PRIVATE_SLOT = "repairs", "retracted"
_MOST_COUNT = 2**32 - 1


class Private(Struct, frozen=True):
    measurements: frozenset[int] = frozenset()
    """By uid: retracted, or an assumed step that was outvoted."""
    sessions: frozenset[int] = frozenset()
    changes: int = 0


class Repairs:
    def __init__(
        self, stored: Mapping[str, bytes], unsaved: UnsavedSlots, on_change: Callable[[], None]
    ) -> None:
        self._unsaved, self._on_change = unsaved, on_change
        kept: list[Repair] = read_slot(stored, _TEAM_SLOT, list[Repair], [])
        self.held: dict[Key, Repair] = {each.key: each for each in kept}
        self.private = read_slot(stored, _PRIVATE_SLOT, Private, Private())
        self.exclusions = Exclusions(kept)
        self.untold: dict[Key, str | None] = {}
        """What linked neighbours have not been sent, and the one that it came from."""

    @property
    def changes(self) -> int:
        """Grows with each repair, through restarts."""
        return self.private.changes + sum(each.count for each in self.held.values())

    def digest(self) -> bytes:
        encoded = sorted(map(msgspec.msgpack.encode, self.held.values()))
        return blake2b(b"".join(encoded), digest_size=8).digest() if encoded else b""

    def merge(self, repairs: Iterable[Repair], sender: str | None = None) -> None:
        """Raises BadInput, and changes nothing, if they would be too many."""
        news: dict[Key, Repair] = {}
        for each in repairs:
            before = news.get(each.key) or self.held.get(each.key)
            if before is None or astuple(each) > astuple(before):
                news[each.key] = each
        if not news:
            return
        merged = list((self.held | news).values())
        if len(msgspec.msgpack.encode(merged)) > MAX_REPAIR_BYTES:
            raise BadInput(f"the team's repairs already take {MAX_REPAIR_BYTES} bytes")
        self.held |= news
        self.untold |= dict.fromkeys(news, sender)
        self.exclusions = Exclusions(merged)
        self._unsaved.write(_TEAM_SLOT, merged)
        self._on_change()

    def declare(self, repairs: Iterable[Repair]) -> None:
        """Make these hold, whatever their counts."""
        news = []
        for each in repairs:
            count = before.count if (before := self.held.get(each.key)) else 0
            if replace(each, count=count) != before:
                news.append(replace(each, count=min(count + 1, _MOST_COUNT)))
        self.merge(news)

    def switch(self, repair: Retracted | Retired, on: bool) -> None:
        count = before.count if (before := self.held.get(repair.key)) else 0
        if count % 2 != on:
            self.merge([replace(repair, count=min(count + 1, _MOST_COUNT))])

    def retract_measurements(self, uids: Iterable[int], on: bool = True) -> None:
        held = self.private.measurements
        self._keep(replace(self.private, measurements=_switched(held, uids, on)))

    def retract_session(self, number: int, on: bool) -> None:
        self._keep(replace(self.private, sessions=_switched(self.private.sessions, [number], on)))

    def _keep(self, private: Private) -> None:
        if private != self.private:
            self.private = replace(private, changes=private.changes + 1)
            self._unsaved.write(_PRIVATE_SLOT, self.private)
            self._on_change()


def _switched(held: frozenset[int], which: Iterable[int], on: bool) -> frozenset[int]:
    return held.union(which) if on else held.difference(which)
