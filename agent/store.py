"""One robot's memory across restarts: a journal that only grows, and slots that are replaced.

With `synchronous = EXTRA` a commit that has returned survives a power cut, and with
`locking_mode = EXCLUSIVE` the file has one user until that process ends. The rollback journal is
kept over WAL: all that is committed is then in the one file, where damage shows, whereas SQLite
silently drops a write-ahead log from its first bad frame on. SQLite checks the file's structure
but not its values: hence a checksum on each row.
"""

import shutil
import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from protocol.graph.errors import CoveyError

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"Covy")
# Long enough for a process that was just killed to let go of its lock.
_LOCK_SECONDS = 1.0
_NEARLY_FULL = 2**20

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
    """Creates or checks the file, and holds its lock. For one thread at a time."""

    def __init__(self, path: Path, robot: str) -> None:
        self.path = path
        with _explained(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            self._db = _connect(path, "rwc")
            try:
                self._prepare(robot)
            except BaseException:
                self._db.close()
                raise

    def _prepare(self, robot: str) -> None:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        db.execute("PRAGMA synchronous = EXTRA")
        db.execute("PRAGMA fullfsync = ON")
        db.execute("BEGIN EXCLUSIVE")
        if _is_blank(db):
            for statement in _SCHEMA.split(";"):
                db.execute(statement)
            db.execute("INSERT INTO robot VALUES (?)", (robot,))
        else:
            _verify(db, self.path, robot)
        # A write on every start, so that a read-only or full disk shows at once.
        db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        db.execute("COMMIT")

    def journal(self) -> Iterator[bytes]:
        with _explained(self.path):
            for (record,) in self._db.execute("SELECT record FROM journal ORDER BY id"):
                yield record

    def slots(self) -> dict[str, bytes]:
        with _explained(self.path):
            return dict(self._db.execute("SELECT name, record FROM slots"))

    def commit(self, journal: Sequence[bytes], slots: Mapping[str, bytes]) -> None:
        """All or nothing, and durable on return."""
        with _explained(self.path), self._db:
            self._db.execute("BEGIN")
            self._db.executemany(
                "INSERT INTO journal (record, crc) VALUES (?, ?)",
                ((record, zlib.crc32(record)) for record in journal),
            )
            self._db.executemany(
                # An update in place writes fewer pages than INSERT OR REPLACE.
                "INSERT INTO slots VALUES (?, ?, ?) "
                "ON CONFLICT (name) DO UPDATE SET record = excluded.record, crc = excluded.crc",
                ((name, record, _slot_crc(name, record)) for name, record in slots.items()),
            )

    def close(self) -> None:
        self._db.close()


def check_store(path: Path, robot: str) -> None:
    """Raise StoreError unless a daemon could start on this existing store."""
    # Writable, since SQLite must first undo a commit that a crash cut short.
    with _explained(path), closing(_connect(path, "rw")) as db:
        if not _is_blank(db):
            _verify(db, path, robot)


def _damaged(path: Path, cause: str) -> StoreError:
    return StoreError(
        f"the store {path} is damaged ({cause}). It is left as it is: restore a copy, "
        "or move it away to start with an empty map"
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


def _slot_crc(name: str, record: bytes) -> int:
    return zlib.crc32(record, zlib.crc32(name.encode()))


def _value(db: sqlite3.Connection, query: str) -> object:
    row = db.execute(query).fetchone()
    return None if row is None else row[0]


def _is_blank(db: sqlite3.Connection) -> bool:
    queries = ("SELECT count(*) FROM sqlite_master", "PRAGMA application_id", "PRAGMA user_version")
    return not any(_value(db, query) for query in queries)


def _verify(db: sqlite3.Connection, path: Path, robot: str) -> None:
    if _value(db, "PRAGMA application_id") != _APPLICATION_ID:
        raise StoreError(f"{path} is some other program's database: set `store` to another file")
    version = _value(db, "PRAGMA user_version")
    if version != FORMAT_VERSION:
        raise StoreError(
            f"the store {path} has format {version}, and this Covey reads format "
            f"{FORMAT_VERSION}: it needs a newer Covey, and is left as it is"
        )
    if (finding := _value(db, "PRAGMA quick_check(1)")) != "ok":
        raise _damaged(path, str(finding).splitlines()[-1])
    if (owner := _value(db, "SELECT name FROM robot")) != robot:
        raise StoreError(
            f"the store {path} belongs to robot {owner!r}, not {robot!r}: "
            "give each robot its own `store`"
        )
    rows = db.execute("SELECT id, record, crc FROM journal ORDER BY id")
    for expected, (number, record, crc) in enumerate(rows, 1):
        if number != expected or not isinstance(record, bytes) or zlib.crc32(record) != crc:
            raise _damaged(path, f"journal record {expected} is missing or altered")
    for name, record, crc in db.execute("SELECT name, record, crc FROM slots"):
        sound = isinstance(name, str) and isinstance(record, bytes)
        if not sound or _slot_crc(name, record) != crc:
            raise _damaged(path, f"slot {name!r} is altered")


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
