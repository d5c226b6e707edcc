"""The scans that wait for the matcher, and the odometry that each is given."""

import math
from bisect import bisect_left
from collections import deque

from msgspec.structs import replace

from agent.formats.scan import Scan
from protocol.graph import pose
from protocol.team.inputs import Odometry, PoseVector, full_vector
from protocol.team.memory.odometry import RECENT_SAMPLES, vector_of

MAX_SCANS, MAX_BYTES = 100, 64 * 2**20
"""Ten seconds ride out a search, or a restart of the worker. Then the oldest are skipped."""
_A_JOB, _BYTES_A_JOB = 25, 2**20
PATIENCE = 0.5
"""Seconds that a scan waits for the odometry after it."""
_SILENCE = 5.0
"""Seconds without odometry, after which none is expected."""
_NEAR, _GAP = 0.1, 2.0
"""Seconds: from a sample that serves as it is, and between two that are interpolated."""


class Backlog:
    """`now` is monotonic time."""

    def __init__(self) -> None:
        self.skipped = 0
        self.offered_at = self._fed_at = -math.inf
        self.uncovered: str | None = None
        """Why the last scan had no odometry, though some is fed."""
        self._scans: deque[tuple[float, Scan]] = deque()
        self._samples: deque[Odometry] = deque(maxlen=RECENT_SAMPLES)
        self._restart: Odometry | None = None
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._scans)

    @property
    def has_room(self) -> bool:
        """For a recording, which can wait. Half is left for those that cannot."""
        return len(self) < MAX_SCANS // 2 and self._bytes < MAX_BYTES // 2

    def odometry_is_fed(self, now: float) -> bool:
        return (self._scans[0][0] if self._scans else now) < self._fed_at + _SILENCE

    def offer(self, scan: Scan, now: float) -> None:
        self._scans.append((now, scan))
        self.offered_at, self._bytes = now, self._bytes + len(scan.points or b"")
        while len(self) > MAX_SCANS or self._bytes > MAX_BYTES:
            self.skipped += 1
            if self._pop().new_session:
                self._scans[0] = self._scans[0][0], replace(self._scans[0][1], new_session=True)

    def odometry(self, sample: Odometry, now: float) -> None:
        restarts = sample.reset or sample.new_session
        last = self._samples[-1].stamp if self._samples else -math.inf
        if restarts or sample.stamp < last - _GAP:
            # Those that wait belong to the old odometry.
            self._scans = deque((at, self._guided(scan) or scan) for at, scan in self._scans)
            self._samples.clear()
        elif sample.stamp <= last:
            return
        self._restart = sample if restarts else self._restart
        self._samples.append(sample)
        self._fed_at = now

    def take(self, now: float) -> list[Scan]:
        """The next job's. None may be ready, though some wait."""
        taken: list[Scan] = []
        end = self._bytes - _BYTES_A_JOB
        while self._scans and len(taken) < _A_JOB and self._bytes > end:
            (offered_at, scan), fed = self._scans[0], self.odometry_is_fed(now)
            ahead = fed and scan.odometry is None and scan.stamp > self._samples[-1].stamp
            if ahead and now < offered_at + PATIENCE:
                break
            guided = self._guided(self._pop()) if fed else self._pop()
            self.uncovered = None if guided else self._why_uncovered(scan)
            taken.append(self._after_restart(guided or scan))
        return taken

    def _pop(self) -> Scan:
        _, scan = self._scans.popleft()
        self._bytes -= len(scan.points or b"")
        return scan

    def _after_restart(self, scan: Scan) -> Scan:
        """After a reset, a scan with no odometry keeps the jump from passing for a step."""
        restart = self._restart
        if (
            restart is None
            or not restart.stamp - _NEAR <= scan.stamp <= self._samples[-1].stamp + _GAP
        ):
            return scan
        self._restart = None
        return (
            replace(scan, new_session=True) if restart.new_session else replace(scan, odometry=None)
        )

    def _guided(self, scan: Scan) -> Scan | None:
        odometry = scan.odometry or self._at(scan.stamp)
        return replace(scan, odometry=odometry) if odometry else None

    def _at(self, stamp: float) -> PoseVector | None:
        after = bisect_left(self._samples, stamp, key=lambda sample: sample.stamp)
        around = [self._samples[at] for at in (after - 1, after) if 0 <= at < len(self._samples)]
        if len(around) == 2 and (span := around[1].stamp - around[0].stamp) <= _GAP:
            first, last = pose.from_xyz_xyzw([full_vector(each.pose) for each in around])
            return vector_of(pose.interpolate(first, last, (stamp - around[0].stamp) / span))
        return next((each.pose for each in around if abs(each.stamp - stamp) <= _NEAR), None)

    def _why_uncovered(self, scan: Scan) -> str:
        return (
            f"no odometry covers the scan at {scan.stamp:.3f}, as odometry is at "
            f"{self._samples[-1].stamp:.3f}: are they on one clock?"
        )
