"""The scan matcher's own store, in the perception folder: keyframes' scans, places, and the pose of
every scan. It may be ahead of the robot's store, never behind."""

import math
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from agent.formats.kept_scans import UNIT, KeptScans
from perception.scans.archive import HeardPlace, Place
from perception.scans.clouds import at_most
from perception.scans.keyframe import Keyframe
from protocol.graph.arrays import Floats
from protocol.graph.errors import CoveyError
from protocol.team.places.messages import Position

FILE = "lidar-1.db"
MAX_POINTS = 20_000  # Of a keyframe: 120 kB.
MAX_POINT_BYTES = 2**30
"""Past it, keyframes lose their points by lot, which thins the dense map evenly."""
MAX_SCAN_POSES = 2_000_000  # Over two days at 10 Hz, in about 200 MB. The oldest go.
_SPARED = 64  # The newest keyframes keep their points, as scans are matched to them.

_TABLES = """
CREATE TABLE IF NOT EXISTS keyframes (
    id INTEGER PRIMARY KEY, session INTEGER, stamp REAL, matched BLOB, odometry BLOB, sensor BLOB);
CREATE TABLE IF NOT EXISTS clouds (keyframe INTEGER PRIMARY KEY, points BLOB);
CREATE TABLE IF NOT EXISTS scans (stamp REAL, digest INTEGER, keyframe INTEGER, pose BLOB);
CREATE INDEX IF NOT EXISTS scans_by_stamp ON scans (stamp);
CREATE INDEX IF NOT EXISTS scans_by_keyframe ON scans (keyframe);
CREATE TABLE IF NOT EXISTS places (
    keyframe INTEGER PRIMARY KEY, tag INTEGER, descriptor BLOB, closed INTEGER, local_map BLOB);
CREATE TABLE IF NOT EXISTS heard (
    robot TEXT, tag INTEGER, descriptor BLOB, tries INTEGER, closed INTEGER,
    PRIMARY KEY (robot, tag));
CREATE TABLE IF NOT EXISTS positions (robot TEXT PRIMARY KEY, start, end, sent, digest);
"""


class LidarStore:
    """Nothing is durable before `commit`. With no folder, it is in memory."""

    def __init__(self, folder: Path | None = None) -> None:
        self._path = folder / FILE if folder else ":memory:"
        with self.guarded():
            if folder:
                folder.mkdir(mode=0o750, parents=True, exist_ok=True)
            self._db = sqlite3.connect(self._path, timeout=30)
            self._db.executescript(f"PRAGMA journal_mode = WAL; {_TABLES}")
            self._point_bytes = self._one("SELECT total(length(points)) FROM clouds")

    @contextmanager
    def guarded(self) -> Iterator[None]:
        with _guarded(self._path):
            yield

    def commit(self) -> None:
        self._db.commit()

    def keep_only(self, keyframes: range) -> None:
        """Drop what the robot's store does not know of: it crashed first, or is a copy or new."""
        self._db.rollback()
        ends = keyframes.start, keyframes.stop
        if self._db.execute("DELETE FROM keyframes WHERE id < ? OR id >= ?", ends).rowcount:
            for table in "clouds", "scans", "places":
                self._db.execute(f"DELETE FROM {table} WHERE keyframe < ? OR keyframe >= ?", ends)
            # The closures that the robot has lost can be found again.
            self._db.execute("UPDATE heard SET tries = 0, closed = 0")

    @property
    def dimensions(self) -> int | None:
        size = self._one("SELECT max(length(sensor)) FROM (SELECT sensor FROM keyframes LIMIT 1)")
        return None if size is None else int(size) // 8

    def keep_keyframe(self, id: int, session: int, keyframe: Keyframe) -> None:
        odometry = None if keyframe.odometry is None else _bytes(keyframe.odometry)
        row = id, session, keyframe.stamp, _bytes(keyframe.matched), odometry
        self._db.execute(
            "INSERT INTO keyframes VALUES (?, ?, ?, ?, ?, ?)", (*row, _bytes(keyframe.sensor))
        )
        steps = np.rint(at_most(keyframe.points, MAX_POINTS) / UNIT)
        points = steps[(np.abs(steps) < 2**15).all(axis=1)].astype("<i2").tobytes()
        self._db.execute("INSERT INTO clouds VALUES (?, ?)", (id, points))
        self._point_bytes += len(points)
        if self._point_bytes > MAX_POINT_BYTES:
            lot = "DELETE FROM clouds WHERE keyframe < ? AND random() % 20 = 0"
            self._db.execute(lot, (id - _SPARED,))
            self._point_bytes = self._one("SELECT total(length(points)) FROM clouds")

    def keep_scan(self, stamp: float, digest: int, keyframe: int, keyframe_T_body: Floats) -> None:
        row = stamp, digest, keyframe, keyframe_T_body[:3].astype("<f4").tobytes()
        newest = self._db.execute("INSERT INTO scans VALUES (?, ?, ?, ?)", row).lastrowid or 0
        self._db.execute("DELETE FROM scans WHERE rowid <= ?", (newest - MAX_SCAN_POSES,))

    def has_scan(self, stamp: float, digest: int) -> bool:
        query = "SELECT count(*) FROM scans WHERE stamp = ? AND digest = ?"
        return bool(self._one(query, stamp, digest))

    def keep_place(self, place: Place, local_map: bytes | None = None) -> None:
        self._db.execute(
            "INSERT INTO places VALUES (?, ?, ?, ?, ?) "
            "ON CONFLICT (keyframe) DO UPDATE SET closed = excluded.closed",
            (place.keyframe, place.tag, place.descriptor, place.closed, local_map),
        )

    def keep_heard(self, robot: str, place: HeardPlace) -> None:
        row = robot, place.tag, place.descriptor, place.tries, place.closed
        self._db.execute("INSERT OR REPLACE INTO heard VALUES (?, ?, ?, ?, ?)", row)

    def forget_heard(self, robot: str) -> None:
        self._db.execute("DELETE FROM heard WHERE robot = ?", (robot,))

    def keep_position(self, robot: str, position: Position) -> None:
        self._db.execute("REPLACE INTO positions VALUES (?, ?, ?, ?, ?)", (robot, *position))

    def positions(self) -> dict[str, Position]:
        rows = self._db.execute("SELECT * FROM positions")
        return {robot: Position(*rest) for robot, *rest in rows}

    def local_map(self, keyframe: int) -> bytes:
        query = "SELECT local_map FROM places WHERE keyframe = ?"
        return bytes(self._db.execute(query, (keyframe,)).fetchone()[0])

    def places(self) -> Iterator[Place]:
        query = "SELECT keyframe, tag, descriptor, closed FROM places ORDER BY keyframe"
        return (Place(*row) for row in self._db.execute(query))

    def heard(self) -> Iterator[tuple[str, HeardPlace]]:
        return (
            (robot, HeardPlace(*row)) for robot, *row in self._db.execute("SELECT * FROM heard")
        )

    def matched_poses(self) -> Iterator[tuple[int, int, Floats]]:
        rows = self._db.execute("SELECT id, session, matched FROM keyframes ORDER BY id")
        return ((id, session, _pose(matched)) for id, session, matched in rows)

    def last_keyframes(self, count: int) -> list[Keyframe]:
        rows = self._db.execute(
            "SELECT session, stamp, points, sensor, matched, odometry FROM keyframes "
            "JOIN clouds ON keyframe = id ORDER BY id DESC LIMIT ?",
            (count,),
        ).fetchall()
        return [
            Keyframe(
                stamp,
                _points(points, len(sensor) // 8),
                np.frombuffer(sensor, "<f8"),
                _pose(matched),
                odometry and _pose(odometry),
            )
            for session, stamp, points, sensor, matched, odometry in reversed(rows)
            if session == rows[0][0]
        ]

    def kept(self) -> list[KeptScans]:
        return _kept(self._db, -1, True, math.inf)

    def _one(self, query: str, *values: float) -> float:
        value: float = self._db.execute(query, values).fetchone()[0]
        return value


def read_kept(folder: Path, after: int, poses: bool, most_bytes: float) -> list[KeptScans]:
    """Of the keyframes with higher ids, until so many bytes. A daemon may keep more meanwhile."""
    with _reading(folder) as db:
        return _kept(db, after, poses, most_bytes) if db else []


def copy_lidar(folder: Path, to: Path) -> None:
    with _reading(folder) as db:
        if db:
            to.mkdir(mode=0o750, exist_ok=True)
            with closing(sqlite3.connect(to / FILE)) as copy:
                db.backup(copy)


@contextmanager
def _reading(folder: Path) -> Iterator[sqlite3.Connection | None]:
    path = folder.absolute() / FILE
    with _guarded(path):
        if not path.exists():
            yield None
            return
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", timeout=30, uri=True)) as db:
            yield db


@contextmanager
def _guarded(path: Path | str) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        damaged = type(error) is sqlite3.DatabaseError
        advice = "; restore it, or move it away to map on without the old scans" * damaged
        raise CoveyError(f"{path}: the lidar's scans cannot be used: {error}{advice}") from None


def _kept(db: sqlite3.Connection, after: int, poses: bool, most_bytes: float) -> list[KeptScans]:
    kept = []
    for id, sensor, points in db.execute(
        "SELECT id, sensor, points FROM keyframes LEFT JOIN clouds ON keyframe = id "
        "WHERE id > ? ORDER BY id",
        (after,),
    ):
        query = "SELECT stamp, pose FROM scans WHERE keyframe = ? ORDER BY rowid"
        rows = db.execute(query, (id,)) if poses else ()
        scans = b"".join(struct.pack("<d", stamp) + matrix for stamp, matrix in rows)
        kept.append(
            KeptScans(id, tuple(np.frombuffer(sensor, "<f8").tolist()), points or b"", scans)
        )
        if (most_bytes := most_bytes - len(points or b"") - len(scans) - len(sensor)) < 0:
            break
    return kept


def _points(content: bytes, dimensions: int) -> Floats:
    return np.asarray(np.frombuffer(content, "<i2").reshape(-1, dimensions) * UNIT)


def _bytes(values: Floats) -> bytes:
    return values.astype("<f8").tobytes()


def _pose(content: bytes) -> Floats:
    return np.frombuffer(content, "<f8").reshape(4, 4)
