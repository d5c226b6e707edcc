"""Drives one Robot in real time. Nothing is sent or acknowledged before it is durable."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from agent.daemon.logs import EventLog
from agent.store.database import Store
from protocol.team.robot import Robot

# The loop's timers count whole milliseconds, and one that fired early would only poll in vain.
_TIMER_SLACK = 0.001


@dataclass
class _Batch:
    """What polls gave since the last commit began. One commit serves it all."""

    journal: list[bytes] = field(default_factory=list)
    slots: dict[str, bytes] = field(default_factory=dict)
    packets: list[tuple[str, bytes]] = field(default_factory=list)
    new_journal: bool = False
    done: asyncio.Event = field(default_factory=asyncio.Event)


class Driver:
    """Call `wake` after telling the robot anything. All of it runs on the event loop."""

    def __init__(self, robot: Robot, store: Store, send: Callable[[str, bytes], None]) -> None:
        self.robot = robot
        self._store = store
        self._send = send
        self._log = EventLog()
        self._batch = _Batch()
        self._poll_due = asyncio.Event()
        self._commit_due = asyncio.Event()
        self._polled = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None
        self._work: asyncio.Queue[Callable[[], None]] = asyncio.Queue()

    async def run(self) -> None:
        """Until cancelled, or until the store or the robot fails."""
        self.wake()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_polling())
            tasks.create_task(self._keep_committing())
            tasks.create_task(self._keep_working())

    def wake(self) -> None:
        self._poll_due.set()

    async def durable(self) -> None:
        """Wait until all that the robot was told is in the store, and its packets are sent."""
        self._poll()
        self._commit_due.set()
        await self._batch.done.wait()

    async def next_poll(self) -> None:
        await self._polled.wait()

    async def _keep_polling(self) -> None:
        while True:
            await self._poll_due.wait()
            if self._poll_due.is_set():
                self._poll()

    def _poll(self) -> None:
        self._poll_due.clear()
        output = self.robot.poll(time.monotonic())
        if output.new_journal:
            self._batch.journal, self._batch.new_journal = [], True
        self._batch.journal += output.journal
        self._batch.slots |= output.slots
        self._batch.packets += output.packets
        if output.journal or output.slots or output.packets:
            self._commit_due.set()
        if output.work is not None:
            self._work.put_nowait(output.work)
        for event in output.events:
            self._log.write(event)
        if self._timer is not None:
            self._timer.cancel()
        delay = max(output.deadline - time.monotonic(), 0.0)
        self._timer = asyncio.get_running_loop().call_later(delay + _TIMER_SLACK, self.wake)
        self._polled.set()
        self._polled.clear()

    async def _keep_committing(self) -> None:
        loop = asyncio.get_running_loop()
        # Leaving the block waits for a commit under way, so the store is then free to close.
        with ThreadPoolExecutor(1, "store") as thread:
            while True:
                await self._commit_due.wait()
                self._commit_due.clear()
                batch, self._batch = self._batch, _Batch()
                if batch.journal or batch.slots:
                    await loop.run_in_executor(
                        thread, self._store.commit, batch.journal, batch.slots, batch.new_journal
                    )
                for peer, packet in batch.packets:
                    self._send(peer, packet)
                batch.done.set()

    async def _keep_working(self) -> None:
        loop = asyncio.get_running_loop()
        # Always the same thread, so that the allocator reuses one arena for the big arrays.
        thread = ThreadPoolExecutor(1, "solver")
        try:
            while True:
                await loop.run_in_executor(thread, await self._work.get())
                self.wake()
        finally:
            thread.shutdown(wait=False)
