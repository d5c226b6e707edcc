"""The daemon's side of perception: it keeps a worker process alive, and hands it frames."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from agent.config.perception import PerceptionSettings
from agent.control.api import PerceptionStatus
from agent.daemon.perception.backlog import Backlog
from agent.daemon.perception.jobs import JobResult, Ready
from agent.daemon.perception.supervisor import Supervisor, Worker
from agent.formats.rgbd import Images
from agent.store.scans import ScanStore
from protocol.graph.arrays import Floats
from protocol.graph.errors import CoveyError
from protocol.team.inputs import Sighting

log = logging.getLogger(__name__)

Locate = Callable[[float], tuple[int, Floats] | None]

PREPARE_SECONDS, FRAME_SECONDS = 3600, 300
"""A worker that takes longer has hung."""
MAX_UNPLACED_SCANS = 64  # Waiting for their odometry: about 5 MB.


class PerceptionTask:
    def __init__(
        self,
        settings: PerceptionSettings,
        state_folder: Path,
        on_sightings: Callable[[list[Sighting]], None],
        locate: Locate,
    ) -> None:
        """`locate` gives a stamp's keyframe and keyframe_T_body, once the odometry covers it."""
        self._settings, self._on_sightings, self._locate = settings, on_sightings, locate
        self._scans, self._backlog = ScanStore(state_folder), Backlog()
        self._unplaced: deque[tuple[float, bytes]] = deque(maxlen=MAX_UNPLACED_SCANS)
        self._wake = asyncio.Event()
        self._supervisor = Supervisor("perception", "agent.daemon.perception.worker", self._serve)
        if settings.models is not None or settings.frames is not None:
            self._supervisor.state = "starting"
        self._complaint: str | None = None
        """What was wrong with the last frame."""
        self._busy = False
        self._frames = self._refused = self._sightings = 0

    def offer(self, images: Images) -> None:
        self._backlog.offer(images)
        if self._supervisor.state == "off":
            self._supervisor.state = "starting"
        self._wake.set()

    def advance(self, stamp: float) -> None:
        """The odometry has reached this stamp."""
        self._backlog.odometry_stamp = stamp
        if self._backlog or self._unplaced:
            self._wake.set()

    def status(self) -> PerceptionStatus:
        return PerceptionStatus(
            state=self._supervisor.state,
            message=self._supervisor.fault or self._complaint or self._backlog.holdup(),
            frames=self._frames,
            waiting=len(self._backlog) + (self._busy or self._supervisor.state == "starting"),
            skipped=self._backlog.skipped,
            refused=self._refused,
            sightings=self._sightings,
            restarts=self._supervisor.restarts,
        )

    async def run(self) -> None:
        """Until cancelled."""
        if self._supervisor.state == "off":
            await self._wake.wait()
        await self._supervisor.run()

    async def _serve(self, worker: Worker) -> None:
        """Until the worker ends."""
        ready = await worker.ask(self._settings, Ready, PREPARE_SECONDS)
        self._backlog.stamps = ready.stamps
        self._supervisor.running()
        if ready.problem is not None:
            self._supervisor.state, self._supervisor.fault = "failed", ready.problem
            log.error("%s; mapping goes on without perception", ready.problem)
        worker.on_end(self._wake.set)
        seconds = 0.0
        while not worker.has_ended:
            self._wake.clear()
            await self._place_scans()
            self._busy = False
            if not self._backlog:
                seconds = 0.0
                await self._wake.wait()
                continue
            self._busy, started = True, time.monotonic()
            stamp, job = self._backlog.take(seconds)
            try:
                self._accept(stamp, await worker.ask(job, JobResult, FRAME_SECONDS))
            except BaseException:
                self._busy = False
                raise
            seconds = time.monotonic() - started

    def _accept(self, stamp: float, outcome: JobResult) -> None:
        self._supervisor.succeeded()
        self._complain(outcome.problem and f"frame at {stamp:.3f}: {outcome.problem}")
        if outcome.scan is None:
            self._refused += 1
            return
        self._frames += 1
        self._unplaced.append((stamp, outcome.scan))
        if outcome.sightings:
            self._sightings += len(outcome.sightings)
            self._on_sightings(outcome.sightings)

    async def _place_scans(self) -> None:
        """Hang each scan on its keyframe. One that is ahead of the odometry waits for it."""
        for _ in range(len(self._unplaced)):
            stamp, scan = self._unplaced.popleft()
            if stamp > self._backlog.odometry_stamp:
                self._unplaced.append((stamp, scan))
            elif (place := self._locate(stamp)) is None:
                self._complain(
                    f"frame at {stamp:.3f}: no odometry covers it; are they on one clock?"
                )
            else:
                try:
                    await asyncio.to_thread(self._scans.keep, *place, scan)
                except CoveyError as error:
                    self._complain(str(error))

    def _complain(self, complaint: str | None) -> None:
        self._complaint = complaint
        self._supervisor.complain(complaint)
