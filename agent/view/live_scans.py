"""A thinned copy of one daemon's scans, which is fetched and passed on a little at a time."""

import time
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from agent.client import Client, Unreachable
from agent.formats.kept_scans import UNIT, KeptScans
from agent.results.dense_map import placed_keyframes
from agent.view.cloud import MAX_POINTS, sample
from protocol.graph.arrays import Floats
from protocol.graph.errors import CoveyError
from protocol.team.status import Estimate

_MOST_OF_A_SCAN = 4000  # Points: enough to read a street from its first keyframe.
_LEAST_OF_A_SCAN = 500  # Fewer rays leave gaps in the grid, so whole scans are left out instead.
_FETCH_SECONDS = 1.0  # At a time, so that a long mission's scans do not hold up the status.
_editions = count(1)


class HeldScan(NamedTuple):
    keyframe: int
    sensor: tuple[float, ...]
    upright: NDArray[np.int16]
    level: NDArray[np.int16]
    """Both are in `UNIT`s from the keyframe, and shuffled."""

    @property
    def size(self) -> int:
        return len(self.upright) + len(self.level)

    def cut_to(self, size: int) -> "HeldScan":
        level = len(self.level) * size // self.size
        return self._replace(
            upright=self.upright[: size - level].copy(), level=self.level[:level].copy()
        )


class PlacedScans(NamedTuple):
    frame: str
    scans: Sequence[HeldScan]
    poses: Mapping[int, Floats]
    """Of their keyframes."""


class _Reply(Struct):
    edition: int
    """Within one, scans are only ever added."""
    first: int
    unit: float
    scans: list[tuple[str, int, bytes, bytes]]
    """A keyframe's id, the coordinates in a point, and its upright and level points as int16."""


class LiveScans:
    """One thread changes it; others may read its attributes and call `lacking`."""

    def __init__(self) -> None:
        self.placed = PlacedScans("", (), {})
        self.behind = False
        """The daemon has more."""
        self.problem: str | None = None
        self._most = MAX_POINTS
        self._known: set[int] = set()
        self._start_over()

    def distrust(self) -> None:
        """All is fetched again. Until then, what is held stays on show."""
        self._trusted = False

    def limit(self, most_points: int) -> bool:
        """Whether that has thinned what is held."""
        shrunk, self._most, edition = most_points < self._most, most_points, self._held[0]
        if shrunk:
            self._hold(self._held[1])
        return self._held[0] != edition

    def follow(self, estimate: Estimate, client: Client | None) -> None:
        """With no client, for a daemon that has no scans."""
        known = {keyframe.id for keyframe in estimate.keyframes} if client else set()
        returned = any(keyframe <= self._after for keyframe in known - self._known)
        if returned or not self._trusted:
            self._start_over()
        self._known, self.behind, self.problem = known, False, None
        if client and max(known, default=-1) > self._after:
            try:
                self._fetch(client.kept_scans(self._after))
            except Unreachable:
                raise
            except CoveyError as error:
                self.problem = f"not drawn: {error}"
        held = self._held[1]
        poses = placed_keyframes(estimate) if held else {}
        scans = [each for each in held if each.keyframe in poses]
        self.placed = PlacedScans(
            estimate.frame, scans, {each.keyframe: poses[each.keyframe] for each in scans}
        )

    def lacking(self, edition: int, held: int) -> bytes:
        """As JSON, for a page that holds so many scans of that edition."""
        current, scans = self._held
        first = min(held, len(scans)) if edition == current else 0
        rows = [
            (str(each.keyframe), len(each.sensor), each.upright.tobytes(), each.level.tobytes())
            for each in scans[first:]
        ]
        return msgspec.json.encode(_Reply(current, first, UNIT, rows))

    def _start_over(self) -> None:
        self._held: tuple[int, list[HeldScan]] = next(_editions), []
        self._trusted, self._after, self._count = True, -1, 0
        self._size, self._stride = _MOST_OF_A_SCAN, 1

    def _fetch(self, kept: Iterable[KeptScans]) -> None:
        newest, deadline = max(self._known), time.monotonic() + _FETCH_SECONDS
        scans = list(self._held[1])
        try:
            for each in kept:
                # The scans' store may be ahead of the robot's, and is then rolled back to it.
                if each.keyframe > newest:
                    break
                self._after = each.keyframe
                if each.keyframe in self._known and each.points:
                    if self._count % self._stride == 0:
                        scans.append(self._sampled(each))
                    self._count += 1
                if time.monotonic() > deadline:
                    self.behind = True
                    break
        finally:
            self._hold(scans)

    def _sampled(self, kept: KeptScans) -> HeldScan:
        steps = np.frombuffer(kept.points, "<i2").reshape(-1, len(kept.sensor))
        upright, level = sample(kept.cloud(), self._size)
        return HeldScan(kept.keyframe, kept.sensor, steps[upright], steps[level])

    def _hold(self, scans: list[HeldScan]) -> None:
        """Halving makes room for a long while, so a page seldom has to fetch everything again."""
        edition = self._held[0]
        while sum(each.size for each in scans) > self._most:
            edition = next(_editions)
            present = [each for each in scans if each.keyframe in self._known]
            if len(present) <= len(scans) // 2:
                scans = present
            elif self._size > _LEAST_OF_A_SCAN or len(present) == 1:
                self._size //= 2
                scans = [each.cut_to(self._size) for each in present]
            else:
                self._stride *= 2
                scans = present[::2]
        self._held = edition, scans
