"""The journal: entries that rebuild a robot's memory when they are played in order.

An entry is a msgpack array of records. Each part of a robot owns its types of record and their
tags. A change to one that is released needs a migration in `agent/store`.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from operator import or_
from typing import Any

import msgspec
from msgspec import Struct


class JournalRecord(Struct, frozen=True, array_like=True, gc=False):
    pass


class Journal:
    def __init__(self) -> None:
        self._players: dict[type[JournalRecord], Callable[[Any], bool]] = {}
        self._unsaved: list[JournalRecord] = []
        self.restarted = False
        """What the next `drain` gives is the whole journal."""

    def attach(self, play: Callable[[Any], bool], *kinds: type[JournalRecord]) -> None:
        """`play` applies a record of those kinds, and says whether it changed anything."""
        self._players |= dict.fromkeys(kinds, play)

    def note(self, record: JournalRecord) -> None:
        if self._players[type(record)](record):
            self._unsaved.append(record)

    def replay(self, entries: Iterable[bytes]) -> None:
        known = reduce(or_, self._players)
        decoder = msgspec.msgpack.Decoder(list[known])  # type: ignore[valid-type]
        for entry in entries:
            for record in decoder.decode(entry):
                self._players[type(record)](record)

    def restart(self, records: list[JournalRecord]) -> None:
        """These rebuild the memory as it is now, so all earlier ones can go."""
        self._unsaved, self.restarted = records, True

    def drain(self) -> list[bytes]:
        """The entries that the store does not have yet."""
        records, self._unsaved, self.restarted = self._unsaved, [], False
        return [msgspec.msgpack.encode(records)] if records else []
