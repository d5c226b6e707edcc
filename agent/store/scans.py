"""Thinned depth frames, kept on disk against their keyframes, for the dense map."""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from perception.objects.frame import Colours, Frame
from perception.objects.mesh import moved
from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.errors import CoveyError

MAX_SCANS = 1500  # With MAX_POINTS, about 110 MB on disk.
MAX_POINTS = 8000  # Of a frame: about 72 kB.
MAX_RANGE = 5.0
"""Past this, an RGB-D sensor's noise is wider than a cell of the grid."""
NEW_VIEW_METRES, NEW_VIEW_RADIANS = 0.25, np.radians(15)
GREY = 160

# The camera's pose on the body, then points in the camera.
MOUNT_BYTES = 16 * 8
POINT = np.dtype([("millimetres", "<i2", 3), ("colour", "u1", 3)])


@dataclass(frozen=True)
class Scan:
    keyframe: int
    keyframe_T_camera: Floats
    points: Floats
    """In the camera."""
    colours: Colours

    def placed(self, frame_T_keyframe: Floats) -> tuple[Floats, Floats]:
        """The camera's position, and the points."""
        frame_T_camera = frame_T_keyframe @ self.keyframe_T_camera
        return frame_T_camera[:3, 3], moved(frame_T_camera, self.points)


def scan_of(frame: Frame, body_T_camera: Floats) -> bytes:
    rows, columns = np.nonzero((frame.depth > 0) & (frame.depth < MAX_RANGE))
    chosen = np.random.default_rng(0).choice(len(rows), min(len(rows), MAX_POINTS), replace=False)
    rows, columns = rows[chosen], columns[chosen]
    millimetres = 1000 * frame.camera.rays(columns, rows) * frame.depth[rows, columns, None]
    points = np.empty(len(rows), POINT)
    points["millimetres"] = np.rint(millimetres).clip(-32767, 32767)
    points["colour"] = GREY if frame.colour is None else frame.colour[rows, columns]
    return _pose_bytes(body_T_camera) + points.tobytes()


class ScanStore:
    """At most MAX_SCANS, of about 72 kB each. Nothing is created until one is kept."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "scans-1.db"

    def keep(self, keyframe: int, keyframe_T_body: Floats, scan: bytes) -> None:
        """Unless the keyframe already has a scan from much the same place."""
        keyframe_T_camera = keyframe_T_body @ _poses(scan[:MOUNT_BYTES])[0]
        with self._open() as store:
            known = store.execute("SELECT pose FROM scans WHERE keyframe = ?", (keyframe,))
            moves = pose.between(_poses(b"".join(row[0] for row in known)), keyframe_T_camera)
            near = (pose.distance(moves) < NEW_VIEW_METRES) & (pose.angle(moves) < NEW_VIEW_RADIANS)
            if near.any():
                return
            # Dropping by lot leaves an even sample of the whole run.
            lot = zlib.crc32(scan + str(keyframe).encode() + _pose_bytes(keyframe_T_camera))
            row = lot, keyframe, _pose_bytes(keyframe_T_camera), scan[MOUNT_BYTES:]
            store.execute("INSERT OR REPLACE INTO scans VALUES (?, ?, ?, ?)", row)
            store.execute(
                "DELETE FROM scans WHERE lot >= (SELECT lot FROM scans ORDER BY lot LIMIT ?, 1)",
                (MAX_SCANS,),
            )

    def read(self) -> list[Scan]:
        if not self._path.exists():
            return []
        with self._open() as store:
            rows = store.execute("SELECT keyframe, pose, points FROM scans").fetchall()
        scans = []
        for keyframe, place, content in rows:
            points = np.frombuffer(content, POINT)
            metres = points["millimetres"] / np.float32(1000)
            scans.append(Scan(keyframe, _poses(place)[0], metres, points["colour"]))
        return scans

    def copy_to(self, other: "ScanStore") -> None:
        """Whole, even while scans are kept."""
        if self._path.exists():
            with self._open() as store, other._open() as copy:
                store.backup(copy)

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            self._path.parent.mkdir(mode=0o750, parents=True, exist_ok=True)
            with closing(sqlite3.connect(self._path, timeout=30)) as store, store:
                store.execute(
                    "CREATE TABLE IF NOT EXISTS scans "
                    "(lot INTEGER PRIMARY KEY, keyframe INTEGER, pose BLOB, points BLOB)"
                )
                yield store
        except (OSError, sqlite3.Error) as error:
            raise CoveyError(
                f"{self._path}: the dense map's scans cannot be used: {error}"
            ) from None


def _pose_bytes(matrix: Floats) -> bytes:
    return matrix.astype("<f8").tobytes()


def _poses(content: bytes) -> Floats:
    return np.frombuffer(content, "<f8").reshape(-1, 4, 4)
