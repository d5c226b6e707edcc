"""The first release's store becomes today's, whole, wherever the daemon is killed on the way."""

import shutil
import signal
import sqlite3
import subprocess
import sys
import zlib
from contextlib import closing

import msgpack
import pytest

from agent.store.database import Store, StoreError, check_store
from agent.store.migrations import FORMAT_VERSION, UPGRADED_SLOT
from protocol.team.robot import Robot
from protocol.team.settings import Settings
from tests.end_to_end.test_kept_store import KEPT

# Opens the store, and dies before the nth statement. The cache is so small that SQLite has by then
# written part of the transaction to the disk.
KILLED = """
import itertools, os, pathlib, signal, sys
from agent.store import database
count, connect = itertools.count(), database._connect
def watched(path, mode):
    db = connect(path, mode)
    def trace(statement):
        if next(count) == int(kill_at):
            os.kill(os.getpid(), signal.SIGKILL)
    db.execute("PRAGMA cache_size = 1")
    db.set_trace_callback(trace)
    return db
database._connect = watched
# A fork for each line saves importing all again.
for line in sys.stdin:
    kill_at, path = line.rstrip("\\n").split(" ", 1)
    if not (child := os.fork()):
        database.Store(pathlib.Path(path), "r1")
        os._exit(min(next(count), 255))
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


@pytest.fixture
def released(tmp_path):
    return shutil.copyfile(KEPT / "format-1.db", tmp_path / "r1.db")


def query(path, statement, *values):
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        return db.execute(statement, values).fetchall()


def append(path, entry):
    query(path, "INSERT INTO journal (record, crc) VALUES (?, ?)", entry, zlib.crc32(entry))


def content(path):
    with closing(Store(path, "r1")) as store:
        return list(store.journal()), store.slots()


def test_only_the_records_of_measurements_change_and_the_store_is_marked(released):
    before = [msgpack.unpackb(entry) for (entry,) in query(released, "SELECT record FROM journal")]
    slots = dict(query(released, "SELECT name, record FROM slots")) | {UPGRADED_SLOT: b""}
    measurements = [record for entry in before for record in entry if record[0] == 1]
    assert len(measurements) > 10
    for record in measurements:
        record[0], record[2] = 3, bytes([1, 0, 94, 0]) + record[2]
    for _ in range(2):
        assert content(released) == ([msgpack.packb(entry) for entry in before], slots)
        assert query(released, "PRAGMA user_version") == [(FORMAT_VERSION,)]


def test_a_robot_reads_the_records_of_the_first_release_as_it_does_the_migrated(released):
    journal = [entry for (entry,) in query(released, "SELECT record FROM journal")]
    slots = dict(query(released, "SELECT name, record FROM slots"))
    old, new = (Robot("r1", Settings(), 0, *kept) for kept in [(journal, slots), content(released)])
    assert old.estimate()().measurements and old.estimate()() == new.estimate()()


def test_a_store_of_format_2_gains_only_the_mark(tmp_path):
    path = shutil.copyfile(KEPT / "format-2.db", tmp_path / "r1.db")
    journal = [entry for (entry,) in query(path, "SELECT record FROM journal")]
    slots = dict(query(path, "SELECT name, record FROM slots"))
    assert content(path) == (journal, slots | {UPGRADED_SLOT: b""})


def test_a_new_store_is_never_marked(tmp_path):
    for _ in range(2):
        assert content(tmp_path / "r1.db") == ([], {})


def test_a_check_migrates_nothing(released):
    check_store(released, "r1")
    assert released.read_bytes() == (KEPT / "format-1.db").read_bytes()


def test_a_kill_at_any_moment_loses_nothing(released, tmp_path, request):
    entries = [msgpack.unpackb(entry) for (entry,) in query(released, "SELECT record FROM journal")]
    for _ in range(5):
        append(released, msgpack.packb([each for entry in entries for each in entry] * 20))

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    opener = subprocess.Popen([sys.executable, "-c", KILLED], **pipes)
    request.addfinalizer(opener.communicate)

    def open_copy(kill_at):
        """With the count of its statements, or the signal that ended it."""
        path = shutil.copyfile(released, tmp_path / f"{kill_at}.db")
        print(kill_at, path, file=opener.stdin, flush=True)
        return path, int(opener.stdout.readline())

    whole, statements = open_copy(-1)
    assert 10 < statements < 255
    expected, half_written, formats = content(whole), 0, set()
    for kill_at in range(statements):
        path, ending = open_copy(kill_at)
        assert ending == -signal.SIGKILL
        log = path.with_name(f"{path.name}-wal")
        written = log.exists() and log.stat().st_size > 0
        check_store(path, "r1")
        with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as db:
            (found,) = db.execute("PRAGMA user_version").fetchone()
        formats.add(found)
        half_written += written and found == 1
        assert content(path) == expected
    assert formats == {1, FORMAT_VERSION} and half_written


@pytest.mark.parametrize("entry", [b"\xc1", b"\x91\x05", b"\x91" * 9999])
def test_a_record_that_cannot_be_migrated_leaves_the_store_as_it_was(released, entry):
    append(released, entry)
    before = released.read_bytes()
    with pytest.raises(StoreError, match="is damaged"):
        Store(released, "r1")
    assert released.read_bytes() == before
