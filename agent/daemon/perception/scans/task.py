"""The daemon's side of scan matching: it keeps the worker alive, and hands it scans and news."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from agent.control.api import ScanStatus
from agent.daemon.driver import Driver
from agent.daemon.perception.scans.backlog import PATIENCE, Backlog
from agent.daemon.perception.scans.jobs import ScanJob, ScanResult, Start, Started
from agent.daemon.perception.scans.relay import Relay
from agent.daemon.perception.supervisor import Supervisor, Worker, WorkerFailed
from agent.formats.scan import Scan
from protocol.graph.errors import CoveyError
from protocol.team.inputs import Input, Odometry
from protocol.team.settings import ScanSettings

_START_SECONDS, _JOB_SECONDS = 600, 120
"""A worker that takes longer has hung."""
_PAUSE_SECONDS = 2.0
"""Without a scan, after which places no longer wait for later keyframes."""
_UNMAPPED_SECONDS = 10.0
"""Of odometry without a scan, that make a warning."""


class ScanTask:
    def __init__(self, settings: ScanSettings, folder: Path, driver: Driver) -> None:
        self._settings, self._folder, self._driver = settings, folder, driver
        self._robot, self._relay, self._backlog = driver.robot, Relay(driver.robot), Backlog()
        self._supervisor = Supervisor(
            "scan", "agent.daemon.perception.scans.worker", self._serve, "scans wait"
        )
        self._wake, self._progress = asyncio.Event(), asyncio.Event()
        self._began = time.monotonic()
        self._job: ScanJob | None = None
        self._unfinished = False
        """Scans have come since the last pause."""
        self._scans = self._unmatched = self._refused = self._places = self._closures = 0
        self._refusal: str | None = None
        self._warning: str | None = None
        if self._robot.scans.in_use:
            self._supervisor.state = "starting"

    async def offer(self, scan: Scan, wait: bool) -> None:
        """Raises CoveyError if the robot takes no scans, or if there is no use in waiting."""
        self._robot.scans.begin()
        if self._supervisor.state == "off":
            self._supervisor.state = "starting"
        while wait and not self._backlog.has_room:
            if self._supervisor.state == "failed":
                raise CoveyError(self._supervisor.fault)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._progress.wait(), PATIENCE)
        self._backlog.offer(scan, time.monotonic())
        self._wake.set()

    def note(self, inputs: Sequence[Input]) -> None:
        """That the robot has taken."""
        now = time.monotonic()
        for each in inputs:
            if isinstance(each, Odometry):
                self._backlog.odometry(each, now)
        if self._backlog:
            self._wake.set()

    def status(self) -> ScanStatus:
        supervisor, job = self._supervisor, self._job
        searching = job is not None or self._unfinished or self._relay.has_work
        return ScanStatus(
            state=supervisor.state,
            shared=self._settings.share,
            message=supervisor.fault or self._refusal or self._complaint(),
            scans=self._scans,
            waiting=len(self._backlog) + (len(job.scans) if job else 0),
            searching=supervisor.state == "starting"
            or (supervisor.state == "running" and searching),
            skipped=self._backlog.skipped,
            refused=self._refused,
            unmatched=self._unmatched,
            places=self._places,
            closures=self._closures,
            restarts=supervisor.restarts,
        )

    async def run(self) -> None:
        """Until cancelled."""
        if self._supervisor.state == "off":
            await self._wake.wait()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._supervisor.run())
            while True:
                await self._driver.next_poll()
                if self._relay.has_work:
                    self._wake.set()

    def _complaint(self) -> str | None:
        now = time.monotonic()
        silence = now - max(self._backlog.offered_at, self._began)
        fed = self._robot.scans.in_use and self._backlog.odometry_is_fed(now)
        if fed and silence > _UNMAPPED_SECONDS:
            return f"odometry comes, but no scan for {silence:.0f} s: only scans make keyframes"
        return self._warning or self._backlog.uncovered

    async def _serve(self, worker: Worker) -> None:
        known = self._robot.scans.restart()
        start = Start(str(self._folder), self._settings.mount, (known.start, known.stop))
        started = await worker.ask(start, Started, _START_SECONDS)
        if started.problem:
            raise WorkerFailed(started.problem)
        self._relay.started(started)
        self._supervisor.running()
        worker.on_end(self._wake.set)
        while not worker.has_ended:
            self._wake.clear()
            now = time.monotonic()
            fed, scans = self._backlog.odometry_is_fed(now), self._backlog.take(now)
            paused = now > self._backlog.offered_at + _PAUSE_SECONDS and not self._backlog
            if scans or self._relay.has_work or (paused and self._unfinished):
                self._unfinished = not paused
                await self._do(worker, self._relay.job(scans, paused, fed))
                continue
            with suppress(TimeoutError):
                soon = self._backlog or self._unfinished
                await asyncio.wait_for(self._wake.wait(), PATIENCE / 2 if soon else None)

    async def _do(self, worker: Worker, job: ScanJob) -> None:
        self._job = job
        try:
            result = await worker.ask(job, ScanResult, _JOB_SECONDS)
        except BaseException:
            self._backlog.skipped += len(job.scans)
            raise
        finally:
            self._job = None
        if result.problem:
            raise WorkerFailed(result.problem)
        self._relay.accept(result)
        self._driver.wake()
        self._progress.set()
        self._progress.clear()
        refused = len(result.refusals)
        self._scans, self._refused = self._scans + len(job.scans) - refused, self._refused + refused
        self._places, self._closures = result.places, self._closures + len(result.closures)
        self._warning, self._unmatched = result.warning, self._unmatched + result.unmatched
        if job.scans or refused:
            self._supervisor.succeeded()
            self._refusal = result.refusals[-1] if refused else None
            self._supervisor.complain(self._refusal or self._complaint())
