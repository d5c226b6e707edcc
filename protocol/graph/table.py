"""Factors of one kind as a robot keeps them: packed records, each with its uid."""

from hashlib import blake2b

import numpy as np

from protocol.graph.arrays import Ints, Mask, Records
from protocol.graph.factors.base import UID_BYTES, Factors


class Table:
    """A log of factors. The arrays that it has given out stay as they are."""

    def __init__(self, kind: type[Factors]) -> None:
        self.kind, self._entry = kind, kind.entry_type()
        self._uids: set[bytes] = set()
        self._entries: Records = np.zeros(0, self._entry)
        self._filled = 0
        self._recent = bytearray()

    def __len__(self) -> int:
        return len(self._uids)

    def __contains__(self, record: bytes) -> bool:
        return self.kind.uid(record) in self._uids

    def add(self, record: bytes) -> bool:
        """Append the record, unless it is there already."""
        key = self.kind.uid(record)
        if key in self._uids:
            return False
        self._uids.add(key)
        self._recent += record + key
        return True

    def remove(self, uids: Ints) -> Mask:
        """Gives which of the earlier entries stay."""
        entries = self.entries()
        stays = ~np.isin(entries["uid"], uids)
        self._entries, self._filled = entries[stays], int(stays.sum())
        self._uids -= {each.tobytes() for each in entries["uid"][~stays]}
        return stays

    def entries(self) -> Records:
        count = len(self)
        if count > len(self._entries):
            grown = np.zeros(count + count // 2, self._entry)
            grown[: self._filled] = self._entries[: self._filled]
            self._entries = grown
        if self._recent:
            self._entries[self._filled : count] = np.frombuffer(self._recent, self._entry)
            self._filled, self._recent = count, bytearray()
        return self._entries[:count]

    def records(self, start: int, stop: int) -> bytes:
        rows = self.entries()[start:stop].view(np.uint8).reshape(-1, self._entry.itemsize)
        return rows[:, :-UID_BYTES].tobytes()

    def digest(self, count: int) -> bytes:
        """A fingerprint of the first `count` factors."""
        return blake2b(self.entries()["uid"][:count].tobytes(), digest_size=8).digest()
