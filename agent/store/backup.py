"""A copy of a running store: made beside it by the daemon, and put in its place by a client."""

import os
import sqlite3
import tempfile
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

import msgspec

from agent.store.database import Store, StoreError, check_store, slot_crc
from agent.store.lidar import copy_lidar
from agent.store.scans import ScanStore
from protocol.graph.errors import BadInput, CoveyError
from protocol.team.memory.identity import COPY_SLOT

_MARK = msgspec.msgpack.encode(True)


def make_copy(store: Store) -> BinaryIO:
    """A file that has no name any more, so that nothing is left when it is closed."""
    # It is deleted unasked, so its name is one that nobody would give a copy of their own.
    path = store.path.with_name(f".{store.path.name}.backup-in-progress")
    try:
        path.unlink(missing_ok=True)
        with closing(sqlite3.connect(path, isolation_level=None)) as copy:
            copy.execute("PRAGMA journal_mode = OFF")
            store.copy_into(copy)
            copy.execute("PRAGMA journal_mode = OFF")
            row = COPY_SLOT, _MARK, slot_crc(COPY_SLOT, _MARK)
            copy.execute("INSERT OR REPLACE INTO slots VALUES (?, ?, ?)", row)
        return path.open("rb")
    except (OSError, sqlite3.Error) as error:
        raise StoreError(
            f"cannot copy the store {store.path} ({error}): its disk needs room for it twice"
        ) from None
    finally:
        path.unlink(missing_ok=True)


def write_backup(path: Path, robot: str, chunks: Iterable[bytes], scans: Path) -> None:
    """Whole and checked, or not at all. `scans` is the store's perception folder."""
    if path.is_dir():
        raise BadInput(f"{path}: is a folder; name a file in it")
    if path.exists() and not _is_backup(path):
        raise BadInput(f"{path}: exists, and is no backup; it is left as it is")
    try:
        with tempfile.TemporaryDirectory(prefix=f".{path.name}-", dir=path.parent) as folder:
            partial = Path(folder, path.name)
            with open(
                partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)
            ) as file:
                file.writelines(chunks)
                file.flush()
                os.fsync(file.fileno())
            check_store(partial, robot)
            ScanStore(scans).copy_to(ScanStore(Path(f"{path}-perception")))
            try:
                copy_lidar(scans, Path(f"{path}-perception"))
            except CoveyError as error:
                raise StoreError(f"{path} has the store, but not the scans: {error}") from None
            finally:
                partial.replace(path)
    except OSError as error:
        raise StoreError(f"cannot write the backup {path}: {error.strerror or error}") from None


def _is_backup(path: Path) -> bool:
    """One that no daemon has run on. A log beside it says that one has."""
    if not path.is_file() or Path(f"{os.path.realpath(path)}-wal").exists():
        return False
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as db:
            found = db.execute("SELECT record FROM slots WHERE name = ?", (COPY_SLOT,)).fetchall()
    except sqlite3.Error:
        return False
    return found == [(_MARK,)]
