"""The occupancy grid of each frame of a running team, made again now and then."""

import math
import time
from collections.abc import Sequence
from itertools import count

import numpy as np

from agent.formats.kept_scans import UNIT
from agent.view.cloud import ground_height
from agent.view.grid import draw_grid, side_for
from agent.view.live_scans import HeldScan, PlacedScans
from perception.grid import PosedScan, occupancy_grid
from perception.scans.clouds import placed
from protocol.graph.arrays import Floats

_CELLS = {2: 0.1, 3: 0.2}  # Metres: twice a saved grid's, as the scans are thinned.
_REACH = 30.0  # Metres, as in a saved grid. Farther, a slope passes for an obstacle.
_MAX_SCANS = 2000  # Of a frame, evenly spaced: a few seconds of ray tracing.
_LEAST_REST = 2.0  # Seconds.
_REST = 4
"""After making the grids, it waits this many times as long as that took."""


class LiveGrids:
    """One thread calls `refresh`; others may call the rest."""

    def __init__(self) -> None:
        self._grids: dict[str, tuple[int, bytes]] = {}
        self._made_from: dict[str, list[PlacedScans]] = {}
        self._versions = count(1)
        self._rested = 0.0

    def versions(self) -> dict[str, int]:
        return {frame: version for frame, (version, _) in self._grids.items()}

    def get(self, frame: str) -> bytes:
        """JSON's null if there is none: a frame may merge between a page's two requests."""
        return self._grids.get(frame, (0, b"null"))[1]

    def refresh(self, robots: Sequence[PlacedScans], urgent: bool = False) -> None:
        if (start := time.monotonic()) < self._rested and not urgent:
            return
        frames: dict[str, list[PlacedScans]] = {}
        for robot in robots:
            if robot.scans:
                frames.setdefault(robot.frame, []).append(robot)
        grids = {
            frame: self._grids[frame]
            if frames.keys() == self._grids.keys() and _same(members, self._made_from[frame])
            else (next(self._versions), _make(members, side_for(len(frames))))
            for frame, members in frames.items()
        }
        if grids != self._grids:
            now = time.monotonic()
            self._rested = now + max(_LEAST_REST, _REST * (now - start))
        self._grids, self._made_from = grids, frames


def _same(these: list[PlacedScans], those: list[PlacedScans]) -> bool:
    return list(map(id, these)) == list(map(id, those))


def _make(robots: list[PlacedScans], side: int) -> bytes:
    held = [(scan, robot.poses[scan.keyframe]) for robot in robots for scan in robot.scans]
    scans = [_posed(*each) for each in held[:: math.ceil(len(held) / _MAX_SCANS)]]
    spread = np.ptp([sensor[:2] for sensor, _ in scans], axis=0).max()
    # A large map gets large cells from the start, which bounds the time and the memory.
    cell = max(float(spread) / side, *(_CELLS[len(sensor)] for sensor, _ in scans))
    spatial = [points for sensor, points in scans if len(sensor) == 3]
    height = ground_height(np.concatenate(spatial)) if spatial else 0.0
    return draw_grid(occupancy_grid(scans, cell), height, side)


def _posed(scan: HeldScan, frame_T_keyframe: Floats) -> PosedScan:
    points = np.concatenate([scan.upright, scan.level]) * UNIT
    ranges = np.linalg.norm(points - scan.sensor, axis=1)
    near = points[ranges <= max(_REACH, ranges.min())]
    moved = placed(frame_T_keyframe, np.vstack([scan.sensor, near]))
    return moved[0], moved[1:]
