"""One robot's part in a mission, played to its daemon through the control socket."""

import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from msgspec.structs import replace

from agent.client import Client, Unreachable
from agent.control.api import DaemonStatus
from agent.formats.kept_scans import KeptScans
from agent.formats.scan import Scan
from protocol.graph.errors import CoveyError
from protocol.team.inputs import Input, Range
from protocol.team.status import Estimate, Totals

CALL_SECONDS = 30.0  # Many daemons may share a few cores.
_SCANS_AT_ONCE = 25  # Then the other robots have their turn.


class RobotFeed:
    """A daemon that does not answer is tried again at the next call: it may be starting."""

    def __init__(
        self,
        name: str,
        socket: Path,
        inputs: Iterable[tuple[float, Input]],
        scans: Iterable[tuple[float, Scan]] = (),
    ) -> None:
        self.name = name
        self.pending = deque(inputs)
        self._scans = iter(scans)
        self.next_scan = next(self._scans, None)
        self.behind = False
        """Scans are overdue, as its daemon takes them no faster."""
        self.ranges: dict[str, Range] = {}
        self.status: DaemonStatus | None = None
        """As last seen, with totals that count through crashes."""
        self.answering = False
        self.down = False
        """Crashed on purpose."""
        self._client = Client(socket, CALL_SECONDS)
        self._heard = time.monotonic()
        self._released = False
        self._earlier = Totals()

    @property
    def silence(self) -> float:
        return 0.0 if self.down else time.monotonic() - self._heard

    def feed(self, seconds: float) -> None:
        """Feed all that is due, but only so many scans."""
        self._scan(seconds)
        due = [item for _, item in takewhile(lambda timed: timed[0] <= seconds, self.pending)]
        if not due or not self.answering:
            return
        try:
            refusals = self._client.feed(due)
        except Unreachable:
            self.answering = False
            return
        if refusals:
            raise CoveyError(f"{self.name} refused {due[refusals[0].index]}: {refusals[0].cause}")
        self.ranges.update((item.robot, item) for item in due if isinstance(item, Range))
        for _ in due:
            self.pending.popleft()

    def poll(self) -> None:
        if self.down:
            return
        try:
            if not self.answering:
                self._remind()
            status = self._client.status()
        except Unreachable:
            self.answering = False
            return
        self.status = replace(status, totals=self._earlier + status.totals)
        self.answering = True
        self._heard = time.monotonic()
        if status.scans.refused:
            raise CoveyError(f"{self.name} refused a scan: {status.scans.message}")

    def release(self) -> None:
        self._released = True
        try:
            self._client.release()
        except Unreachable:
            self.answering = False

    def crash(self) -> None:
        """Call just before the daemon is killed."""
        self.poll()
        self.close()
        self.down, self.answering = True, False
        if self.status is not None:
            self._earlier = self.status.totals

    def restart(self) -> None:
        self.down = False
        self._heard = time.monotonic()

    def estimate(self) -> Estimate | None:
        if self.answering:
            with suppress(Unreachable):
                return self._client.estimate()
        return None

    def kept_scans(self) -> list[KeptScans]:
        if self.answering and self.status and self.status.scans.state != "off":
            with suppress(Unreachable):
                return list(self._client.kept_scans(poses=True))
        return []

    def close(self) -> None:
        self._client.close()

    def _scan(self, seconds: float) -> None:
        self.behind = False
        for _ in range(_SCANS_AT_ONCE):
            if not (self.answering and self.next_scan and self.next_scan[0] <= seconds):
                return
            try:
                self._client.scan(self.next_scan[1], wait=True)
                self.next_scan = next(self._scans, None)
            except Unreachable:
                self.answering = False
        self.behind = True

    def _remind(self) -> None:
        """Tell a daemon that may have restarted what its store does not keep."""
        self._client.feed(self.ranges.values())
        if self._released:
            self._client.release()
