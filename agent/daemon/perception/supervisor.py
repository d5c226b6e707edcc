"""Keeps a worker process alive."""

import asyncio
import logging
import math
import os
import sys
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

import msgspec

from agent.control.api import WorkerState
from agent.daemon.perception.pipes import LENGTH, packed

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")

RESTART_SECONDS = (0.5, 30.0)  # First and longest: a worker that keeps crashing must not spin.
LOG_SECONDS = 10.0  # A fault may come with every frame.


class WorkerFailed(Exception):
    """It has said why it cannot go on."""


class Worker:
    def __init__(self, process: Process) -> None:
        self._process = process
        self._ended = asyncio.ensure_future(process.wait())

    @property
    def has_ended(self) -> bool:
        return self._ended.done()

    def on_end(self, callback: Callable[[], None]) -> None:
        self._ended.add_done_callback(lambda _: callback())

    async def ask(self, request: object, kind: type[Answer], seconds: float) -> Answer:
        stdin, stdout = self._process.stdin, self._process.stdout
        assert stdin is not None and stdout is not None
        async with asyncio.timeout(seconds):
            stdin.write(packed(request))
            await stdin.drain()
            (size,) = LENGTH.unpack(await stdout.readexactly(LENGTH.size))
            return msgspec.msgpack.decode(await stdout.readexactly(size), type=kind)


class Supervisor:
    def __init__(
        self,
        name: str,
        module: str,
        serve: Callable[[Worker], Awaitable[None]],
        meanwhile: str = "mapping goes on",
    ) -> None:
        """`serve` gives a worker its work until it ends."""
        self._meanwhile = meanwhile
        self.state: WorkerState = "off"
        self.fault: str | None = None
        """What is wrong with the worker."""
        self.restarts = 0
        self._name, self._module, self._serve = name, module, serve
        self._delay, self._logged_at = RESTART_SECONDS[0], -math.inf

    def running(self) -> None:
        self.state, self.fault = "running", None

    def succeeded(self) -> None:
        """In a job, so the next restart may be prompt."""
        self._delay = RESTART_SECONDS[0]

    def complain(self, complaint: str | None) -> None:
        """To the log, if it has not just had one."""
        if complaint is not None and time.monotonic() > self._logged_at + LOG_SECONDS:
            self._logged_at = time.monotonic()
            log.warning("%s", complaint)

    async def run(self) -> None:
        """Until cancelled."""
        while True:
            cause = await self._run_worker()
            self.state = "failed"
            self.fault = f"the {self._name} worker {cause}; it restarts, and {self._meanwhile}"
            log.warning("%s", self.fault)
            await asyncio.sleep(self._delay)
            self._delay = min(2 * self._delay, RESTART_SECONDS[1])
            self.state, self.restarts = "starting", self.restarts + 1

    async def _run_worker(self) -> str:
        """Returns how it ended."""
        command = sys.executable, "-P", "-m", self._module
        environment = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **os.environ}
        try:
            process = await asyncio.create_subprocess_exec(
                *command, stdin=PIPE, stdout=PIPE, env=environment
            )
        except OSError as error:
            return f"could not start ({error})"
        try:
            await self._serve(Worker(process))
        except TimeoutError:
            return "hung"
        except WorkerFailed as error:
            return f"failed ({error})"
        except (EOFError, ConnectionError, RuntimeError):  # uvloop's word for a closed pipe
            pass
        except Exception as error:
            log.exception("the %s worker's answer could not be used", self._name)
            return f"failed ({error})"
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            code = await process.wait()
        return f"was ended by signal {-code}" if code < 0 else f"exited with status {code}"
