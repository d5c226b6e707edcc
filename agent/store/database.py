"""One robot's memory across restarts: a journal that is added to, and slots that are replaced.

SQLite runs in WAL mode, one sync for each commit. With `synchronous = FULL` a commit that has
returned survives a power cut, and with `locking_mode = EXCLUSIVE` the file has one user until that
process ends. Two kinds of damage get past SQLite. It checks structure but not values: hence a
checksum on each row. And it silently drops its log from the first bad frame on: hence a file
beside the log that counts the journal's rows.
"""

import logging
import os
import shutil
import sqlite3
import threading
import time
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from agent.store.migrations import FORMAT_VERSION, STEPS, UNREADABLE
from protocol.graph.errors import CoveyError
from protocol.team.memory.marginalised import PAGE_PREFIX

log = logging.getLogger(__name__)

_APPLICATION_ID = int.from_bytes(b"Covy")
# Long enough for a process that was just killed to let go of its lock.
_LOCK_SECONDS = 1.0
# With fewer bytes free than this, a write that fails for no stated cause is put down to the disk.
_NEARLY_FULL = 2**20
# Database pages that a copy takes at a time: 4 MB, for which commits and their replies wait.
_PAGES_A_TURN = 1024

_SCHEMA = f"""
    PRAGMA application_id = {_APPLICATION_ID};
    CREATE TABLE robot (name TEXT NOT NULL);
    CREATE TABLE journal (id INTEGER PRIMARY KEY, record BLOB NOT NULL, crc INTEGER NOT NULL);
    CREATE TABLE slots (name TEXT PRIMARY KEY, record BLOB NOT NULL, crc INTEGER NOT NULL);
"""


class StoreError(CoveyError):
    pass


class StoreInUse(StoreError):
    pass


class Store:
    """Creates, or checks and migrates, the file, and holds its lock. Threads take turns."""

    def __init__(self, path: Path, robot: str, check: Callable[[], None] = lambda: None) -> None:
        """`check` runs before a migration, which cannot be undone, and may raise to prevent it."""
        self.path, self._check = path, check
        self._turn, self._closed = threading.Lock(), False
        with _explained(path), ExitStack() as undo:
            path.parent.mkdir(parents=True, exist_ok=True)
            # Closing a writable connection folds the log into the file, so look before opening one.
            if _has_log(path):
                check_store(path, robot)
            elif not path.exists():
                _beside(path, "count").unlink(missing_ok=True)
            self._db = undo.enter_context(closing(_connect(path, "rwc")))
            self._rows = self._prepare(robot)
            # The index of the log that a reader left; the exclusive mode keeps its own in memory.
            _beside(path, "shm").unlink(missing_ok=True)
            self._count = os.open(_beside(path, "count"), os.O_WRONLY | os.O_CREAT, 0o644)
            undo.callback(os.close, self._count)
            self._note_rows()
            undo.pop_all()

    def _prepare(self, robot: str) -> int:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA fullfsync = ON")
        db.execute("BEGIN EXCLUSIVE")
        rows = _verify(db, self.path, robot)
        migrated = False
        if _is_blank(db):
            for statement in _SCHEMA.split(";"):
                db.execute(statement)
            db.execute("INSERT INTO robot VALUES (?)", (robot,))
        else:
            migrated = self._migrate()
        # A write on every start, so that a read-only or full disk shows at once.
        db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        db.execute("COMMIT")
        db.execute("PRAGMA journal_mode = WAL")
        if migrated:  # The log is as large as the journal, and would stay so until the next stop.
            db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        return rows

    def _migrate(self) -> bool:
        """Whether there was anything to do."""
        (found,) = self._db.execute("PRAGMA user_version").fetchone()
        if found == FORMAT_VERSION:
            return False
        self._check()
        for version in range(found, FORMAT_VERSION):
            log.info("migrating the store %s from format %d to the next", self.path, version)
            try:
                STEPS[version](self._db)
            except UNREADABLE as error:
                raise _damaged(self.path, f"a record cannot be read: {error}") from None
        return True

    def _note_rows(self) -> None:
        """Not synced: written after the commit, it can only fall short."""
        os.pwrite(self._count, self._rows.to_bytes(8), 0)

    def journal(self) -> Iterator[bytes]:
        with _explained(self.path):
            for (record,) in self._db.execute("SELECT record FROM journal ORDER BY id"):
                yield record

    def slots(self) -> dict[str, bytes]:
        """All but the pages of marginalised keyframes."""
        query = "SELECT name, record FROM slots WHERE name NOT LIKE ?"
        with _explained(self.path), self._turn:
            return dict(self._db.execute(query, (f"{PAGE_PREFIX}%",)))

    def slot(self, name: str) -> bytes | None:
        with _explained(self.path), self._turn:
            row = self._db.execute("SELECT record FROM slots WHERE name = ?", (name,)).fetchone()
        return None if row is None else bytes(row[0])

    def slot_names(self) -> list[str]:
        with _explained(self.path), self._turn:
            return [name for (name,) in self._db.execute("SELECT name FROM slots")]

    def copy_into(self, other: sqlite3.Connection) -> None:
        """As the store is when this returns. Commits go on meanwhile."""

        def give_way(*_: int) -> None:
            self._turn.release()
            time.sleep(0.001)
            self._turn.acquire()
            if self._closed:
                raise sqlite3.OperationalError("the daemon is stopping")

        with self._turn:
            self._db.backup(other, pages=_PAGES_A_TURN, progress=give_way)

    def commit(
        self, journal: Sequence[bytes], slots: Mapping[str, bytes], new_journal: bool = False
    ) -> None:
        """All or nothing, and durable on return. A `new_journal` replaces the one there is."""
        with _explained(self.path), self._turn, self._db:
            self._db.execute("BEGIN")
            if new_journal:
                # The count may fall short of the rows, but never exceed them.
                self._rows = 0
                self._note_rows()
                os.fsync(self._count)
                self._db.execute("DELETE FROM journal")
            self._db.executemany(
                "INSERT INTO journal (record, crc) VALUES (?, ?)",
                ((record, zlib.crc32(record)) for record in journal),
            )
            self._db.executemany(
                # An update in place writes fewer pages than INSERT OR REPLACE.
                "INSERT INTO slots VALUES (?, ?, ?) "
                "ON CONFLICT (name) DO UPDATE SET record = excluded.record, crc = excluded.crc",
                ((name, record, slot_crc(name, record)) for name, record in slots.items()),
            )
        if journal:
            self._rows += len(journal)
            with _explained(self.path):
                self._note_rows()

    def close(self) -> None:
        """Leaves the one file, unless the disk is too full to fold the log into it."""
        with self._turn:
            self._closed = True
            self._db.close()
        os.close(self._count)
        if not _has_log(self.path):
            _beside(self.path, "count").unlink(missing_ok=True)


def check_store(path: Path, robot: str) -> None:
    """Raise StoreError unless a daemon could start on this existing store."""
    with _explained(path):
        # SQLite would delete the log of an empty file.
        if _has_log(path) and not path.stat().st_size:
            raise _damaged(path, "it is cut short")
        # With no log to protect, a writable connection can undo a first commit that was cut short.
        with closing(_connect(path, "ro" if _has_log(path) else "rw")) as db:
            _verify(db, path, robot)


def _beside(path: Path, kind: str) -> Path:
    """SQLite keeps its own files beside a link's target."""
    return Path(f"{os.path.realpath(path)}-{kind}")


def _has_log(path: Path) -> bool:
    return path.is_file() and _beside(path, "wal").exists()


def _damaged(path: Path, cause: str) -> StoreError:
    return StoreError(
        f"the store {path} is damaged ({cause}). It is left as it is: move it away, with "
        f"any {path.name}-* files, and restore a copy or start with an empty map"
    )


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    if path.is_dir():
        raise StoreError(f"{path} is a folder: set `store` to a file in it")
    # SQLite takes a file of one byte for an empty one.
    if path.exists() and path.stat().st_size == 1:
        raise _damaged(path, "it is cut short")
    return sqlite3.connect(
        f"{path.absolute().as_uri()}?mode={mode}",
        uri=True,
        timeout=_LOCK_SECONDS,
        isolation_level=None,
        check_same_thread=False,
    )


def slot_crc(name: str, record: bytes) -> int:
    return zlib.crc32(record, zlib.crc32(name.encode()))


def _value(db: sqlite3.Connection, query: str) -> object:
    row = db.execute(query).fetchone()
    return None if row is None else row[0]


def _is_blank(db: sqlite3.Connection) -> bool:
    queries = ("SELECT count(*) FROM sqlite_master", "PRAGMA application_id", "PRAGMA user_version")
    return not any(_value(db, query) for query in queries)


def _verify(db: sqlite3.Connection, path: Path, robot: str) -> int:
    """Returns the number of the journal's rows."""
    rows = 0
    if not _is_blank(db):
        _verify_identity(db, path, robot)
        rows = _verify_records(db, path)
    count = _beside(path, "count")
    if count.exists() and rows < (committed := int.from_bytes(count.read_bytes()[:8])):
        raise _damaged(path, f"it has {rows} of its {committed} journal records")
    return rows


def _verify_identity(db: sqlite3.Connection, path: Path, robot: str) -> None:
    if _value(db, "PRAGMA application_id") != _APPLICATION_ID:
        raise StoreError(f"{path} is some other program's database: set `store` to another file")
    version = _value(db, "PRAGMA user_version")
    if version not in (*STEPS, FORMAT_VERSION):
        raise StoreError(
            f"the store {path} has format {version}, and this Covey reads formats up to "
            f"{FORMAT_VERSION}: it needs a newer Covey, and is left as it is"
        )
    if (finding := _value(db, "PRAGMA quick_check(1)")) != "ok":
        raise _damaged(path, str(finding).splitlines()[-1])
    if (owner := _value(db, "SELECT name FROM robot")) != robot:
        raise StoreError(
            f"the store {path} belongs to robot {owner!r}, not {robot!r}: "
            "give each robot its own `store`"
        )


def _verify_records(db: sqlite3.Connection, path: Path) -> int:
    rows = 0
    for number, record, crc in db.execute("SELECT id, record, crc FROM journal ORDER BY id"):
        rows += 1
        if number != rows or not isinstance(record, bytes) or zlib.crc32(record) != crc:
            raise _damaged(path, f"journal record {rows} is missing or altered")
    for name, record, crc in db.execute("SELECT name, record, crc FROM slots"):
        sound = isinstance(name, str) and isinstance(record, bytes)
        if not sound or slot_crc(name, record) != crc:
            raise _damaged(path, f"slot {name!r} is altered")
    return rows


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(f"cannot use the store {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise _damaged(path, "its schema is not text") from None
    except sqlite3.Error as error:
        raise _explain(path, error) from None


def _explain(path: Path, error: sqlite3.Error) -> StoreError:
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
    if code == sqlite3.SQLITE_BUSY:
        return StoreInUse(
            f"the store {path} is in use: another daemon is running on it. "
            "Stop that one, or give this one its own `store`"
        )
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
        return _damaged(path, str(error))
    if code == sqlite3.SQLITE_FULL or shutil.disk_usage(path.parent).free < _NEARLY_FULL:
        return StoreError(
            f"the disk that holds the store {path} is full. All that was acknowledged is kept: "
            "free some space and start again"
        )
    return StoreError(
        f"cannot write the store {path} ({error}): check its permissions and its folder's, "
        "and that the disk is sound and no quota is full"
    )
