"""The store's formats, and the steps from each to the next.

A step sees only its two formats, never today's types, so it stays true as the code moves on. All
steps run in the transaction that sets the new number: a store is in one format or the other.
"""

import sqlite3
import struct
import zlib
from collections.abc import Callable

import msgspec

UPGRADED_SLOT = "upgraded"
"""Empty, and only in a store that began in a format before 3."""


def _tag_factors(db: sqlite3.Connection) -> None:
    """[1, robot, relative pose, received] becomes [3, robot, tagged factor, received]."""
    (rows,) = db.execute("SELECT count(*) FROM journal").fetchone()
    for number in range(1, rows + 1):
        (old,) = db.execute("SELECT record FROM journal WHERE id = ?", (number,)).fetchone()
        records = msgspec.msgpack.decode(old, type=list[list[object]])
        for record in records:
            match record:
                case [1, robot, bytes(body), received]:
                    record[:] = 3, robot, struct.pack("<HH", 1, len(body)) + body, received
        if (new := msgspec.msgpack.encode(records)) != old:
            update = "UPDATE journal SET record = ?, crc = ? WHERE id = ?"
            db.execute(update, (new, zlib.crc32(new), number))


def _mark_upgraded(db: sqlite3.Connection) -> None:
    """Whoever began this store did not choose `condensed`, the default since format 3."""
    crc = zlib.crc32(UPGRADED_SLOT.encode())
    db.execute("INSERT OR REPLACE INTO slots VALUES (?, ?, ?)", (UPGRADED_SLOT, b"", crc))


def _add_nothing(db: sqlite3.Connection) -> None:
    """Format 4 has only new slots. An older Covey must not open it, as it would ignore them."""


STEPS: dict[int, Callable[[sqlite3.Connection], None]] = {
    1: _tag_factors,
    2: _mark_upgraded,
    3: _add_nothing,
}
"""By the format that each starts from."""
UNREADABLE = (ValueError, RecursionError, struct.error)
"""What a step raises at a record that is not of its format."""
FORMAT_VERSION = len(STEPS) + 1
