"""The daemon: one robot, its store, its links, its perception and its control socket."""

import asyncio
import gc
import secrets
import signal
import sys
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import AsyncExitStack
from functools import partial

import msgspec
import uvloop

from agent.config.daemon import Config
from agent.control import server
from agent.control.api import DaemonStatus, PerceptionStatus
from agent.control.session import Services
from agent.daemon.driver import Driver
from agent.daemon.headroom import memory_status, memory_warnings
from agent.daemon.logs import log
from agent.daemon.perception.scans.task import ScanTask
from agent.daemon.perception.task import PerceptionTask
from agent.daemon.systemd import Notifier
from agent.daemon.upgrade import settings_in_force
from agent.net.network import Network
from agent.store.backup import make_copy
from agent.store.database import Store, StoreError
from agent.store.lidar import read_kept
from agent.store.stored_slots import StoredSlots
from protocol.graph.errors import CoveyError
from protocol.graph.secret import KEY_BYTES
from protocol.team.inputs import Input, Keyframe, Odometry, Sighting
from protocol.team.robot import Robot

# How long the solver's thread may keep the interpreter from the event loop. Python's own 5 ms is
# paid again after each system call, which adds up over one request.
_SWITCH_SECONDS = 0.0002


def run(config: Config) -> None:
    """Until SIGTERM or SIGINT. The solver's thread may still be busy when this returns."""
    sys.setswitchinterval(_SWITCH_SECONDS)
    # Not `uvloop.run`, which would wait for threads that nobody needs any more.
    loop = uvloop.new_event_loop()
    try:
        loop.run_until_complete(Daemon(config).run())
    except ExceptionGroup as errors:
        first: Exception = errors
        while isinstance(first, ExceptionGroup):
            first = first.exceptions[0]
        raise first from first.__cause__


class Daemon:
    _driver: Driver
    _network: Network
    _perception: PerceptionTask
    _scans: ScanTask

    def __init__(self, config: Config) -> None:
        self._config = config
        self._started = time.monotonic()
        self._perception_fault: str | None = None
        self._method_reason: str | None = None

    async def run(self) -> None:
        config = self._config
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        self._network = Network(
            config.name, config.team, config.network, self._on_peer, self._on_packet
        )
        async with AsyncExitStack() as stack:
            store = Store(config.store_path, config.name, self._try_socket)
            stack.callback(store.close)
            robot = self._resume(store)
            self._driver = Driver(robot, store, self._network.send)
            self._perception = PerceptionTask(
                config.perception, config.perception_folder, self._on_sightings, robot.locate
            )
            self._scans = ScanTask(config.scans, config.perception_folder, self._driver)
            listener = stack.enter_context(server.listen(config.socket_path))
            await self._network.start()
            stack.push_async_callback(self._network.stop)
            offer, copy = self._perception.offer, partial(make_copy, store)
            kept = partial(read_kept, config.perception_folder)
            services = Services(
                self._driver, self._feed, self._status, offer, self._scans.offer, copy, kept
            )
            # What is loaded by now stays for good: full collections need not walk it again.
            gc.freeze()
            notifier = Notifier()
            async with asyncio.TaskGroup() as tasks:
                driving = tasks.create_task(self._driver.run())
                others = (
                    server.serve(listener, services),
                    self._perceive(),
                    self._scans.run(),
                    notifier.feed_watchdog(),
                )
                serving = [tasks.create_task(job) for job in others]
                self._say_ready()
                notifier.ready()
                await stop.wait()
                notifier.stopping()
                for task in serving:
                    task.cancel()
                robot.leave()
                await self._driver.durable()
                driving.cancel()
        log.info("stopped")

    def _try_socket(self) -> None:
        with server.listen(self._config.socket_path):
            pass

    def _resume(self, store: Store) -> Robot:
        config = self._config
        seed, secret = secrets.randbits(63), secrets.token_bytes(KEY_BYTES)
        try:
            journal, slots = store.journal(), store.slots()
            settings, self._method_reason = settings_in_force(config, slots)
            stored = journal, slots, config.hold, secret, StoredSlots(store)
            return Robot(config.name, settings, seed, *stored)
        except StoreError:
            raise
        except CoveyError as error:
            raise StoreError(f"{store.path}: {error}") from None

    def _say_ready(self) -> None:
        config = self._config
        status = self._driver.robot.status(time.monotonic())
        log.info(
            "robot %s of team %s is running, with %d keyframes from %s; control socket %s",
            *(config.name, config.team, status.keyframes, config.store_path, config.socket_path),
        )
        if self._method_reason:
            log.info("it stays on the method %s: %s", status.method, self._method_reason)

    async def _perceive(self) -> None:
        if resumed := self._driver.robot.pose():
            self._advance(resumed.stamp)
        try:
            await self._perception.run()
        except Exception as error:
            log.exception("perception has stopped; mapping goes on")
            self._perception_fault = f"perception has stopped: {error}"

    def _on_peer(self, peer: str) -> None:
        self._driver.robot.discover(peer)
        self._driver.wake()

    def _on_packet(self, peer: str, packet: bytes) -> None:
        self._driver.robot.receive(peer, packet, time.monotonic())
        self._driver.wake()

    def _on_sightings(self, sightings: list[Sighting]) -> None:
        for index, cause in self._feed(sightings):
            log.warning("a sighting of %r was refused: %s", sightings[index].label, cause)

    def _feed(self, inputs: Sequence[Input]) -> list[tuple[int, str]]:
        """The refusals. The other inputs are safe once the driver's `durable` has returned."""
        refusals = self._driver.robot.feed(inputs)
        self._driver.wake()
        refused = dict(refusals)
        taken = [each for index, each in enumerate(inputs) if index not in refused]
        for each in taken:
            if isinstance(each, Odometry | Keyframe):
                self._advance(each.stamp)
        self._scans.note(taken)
        return refusals

    def _advance(self, stamp: float | None) -> None:
        if stamp is not None:
            self._perception.advance(stamp)

    def _status(self) -> DaemonStatus:
        now = time.monotonic()
        fields = msgspec.structs.asdict(self._driver.robot.status(now))
        fields["dropped"] = dict(Counter(fields["dropped"]) + Counter(self._network.dropped))
        fields["method_reason"] = self._method_reason or fields["method_reason"]
        fault, memory = self._perception_fault, memory_status()
        fields["warnings"] += (*memory_warnings(memory, bool(self._config.map.max_keyframes)),)
        scans = self._scans.status()
        fields["settled"] &= not (scans.waiting or scans.searching)
        fields["warnings"] += (scans.message,) if scans.message else ()
        return DaemonStatus(
            **fields,
            team=self._config.team,
            uptime=now - self._started,
            store=str(self._config.store_path),
            perception_folder=str(self._config.perception_folder),
            models=self._config.perception.models,
            perception=PerceptionStatus("failed", fault) if fault else self._perception.status(),
            memory=memory,
            scans=scans,
        )
