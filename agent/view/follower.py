"""Keeps one daemon's status and drawing fresh, at little cost to the daemon."""

import time
from pathlib import Path

import msgspec

from agent.client import Client
from agent.control.api import DaemonStatus
from agent.view.cloud import MAX_POINTS
from agent.view.drawing import draw_estimate
from agent.view.live_scans import LiveScans
from protocol.graph.errors import CoveyError
from protocol.team.status import Residual

_TIMEOUT = 20.0  # Seconds. A large estimate takes a while to build.
_WORST, _IN_USE = 3, ("trusted", "accepted", "unverified")
_REST = 4
"""After a drawing, it waits this many times as long as that took before it asks for the next."""


class Follower:
    """One thread calls `refresh`; others may read its attributes."""

    def __init__(self, socket: Path) -> None:
        self.client = Client(socket, _TIMEOUT)
        self.status: DaemonStatus | None = None
        """The last one, even if the daemon has gone since."""
        self.down = False
        self.drawing: bytes | None = None
        self.worst: list[Residual] = []
        """Of the measurements in use, as of the drawing."""
        self.scans = LiveScans()
        self.version = 0
        self._drawn: object = None
        self._rested = 0.0

    def refresh(self, draw: bool, urgent: bool = False, most_points: int = MAX_POINTS) -> None:
        if self.scans.limit(most_points):
            self.version += 1
        try:
            status = self.client.status()
            if self.down or (self.status and status.uptime < self.status.uptime):
                # It may have come back with an older store, and give the same ids to other scans.
                self.scans.distrust()
                self._drawn = None
            self.status, self.down = status, False
            if draw and (urgent or time.monotonic() >= self._rested):
                self._redraw(status)
        except CoveyError:
            self.down, self._drawn = True, None

    def _redraw(self, status: DaemonStatus) -> None:
        solve = status.last_solve
        counts = status.keyframes, status.measurements, status.objects, status.rejected
        # Under `condensed`, a solve that publishes nothing has the name of the one before.
        solves = solve and solve.epoch, status.totals.epochs
        shape = status.frame, counts, solves, status.rendezvous is None, status.scans.state
        if shape != self._drawn or self.scans.behind:
            start, estimate = time.monotonic(), self.client.estimate()
            self.scans.follow(estimate, None if status.scans.state == "off" else self.client)
            self.drawing = msgspec.json.encode(draw_estimate(estimate, self.scans.placed.poses))
            # A released daemon has no sessions, and no such request.
            listed = self.client.residuals(_WORST) if status.sessions else []
            self.worst = [each for each in listed if each.verdict in _IN_USE and each.cost]
            self._drawn = shape
            self.version += 1
            self._rested = time.monotonic() + _REST * (time.monotonic() - start)
