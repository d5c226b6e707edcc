"""One client's connection: a reply to each request, in order."""

import asyncio
import logging
import socket
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import BinaryIO, Protocol

import msgspec
from msgspec.json import Decoder
from msgspec.structs import replace

from agent.control import api
from agent.control.lines import LineReader
from agent.formats.kept_scans import KeptScans
from agent.formats.rgbd import Images
from agent.formats.scan import Scan
from protocol.graph.errors import BadInput, CoveyError
from protocol.team.inputs import Input
from protocol.team.robot import Robot

# A busy client gives way to the others, and to the links, this often.
_TURN_SECONDS = 0.002
_TURN_INPUTS = 50
_HANG_UP_CHECK_SECONDS = 1.0  # A subscriber that has left holds a connection this long.

log = logging.getLogger(__name__)

_requests: Decoder[api.Request] = Decoder(api.Request)
_offers: Decoder[api.Request] = Decoder(api.Offer | api.OfferScan)
_inputs: Decoder[Input] = Decoder(Input)


class RobotHost(Protocol):
    """What a session needs of the daemon's driver."""

    robot: Robot

    def wake(self) -> None: ...
    async def durable(self) -> None: ...
    async def next_poll(self) -> None: ...


@dataclass(frozen=True)
class Services:
    """What the daemon lends to its clients."""

    driver: RobotHost
    feed: Callable[[Sequence[Input]], list[tuple[int, str]]]
    status: Callable[[], api.DaemonStatus]
    offer: Callable[[Images], None]
    offer_scan: Callable[[Scan, bool], Awaitable[None]]
    copy_store: Callable[[], BinaryIO]
    kept_scans: Callable[[int, bool, float], list[KeptScans]]
    copying: asyncio.Lock = field(default_factory=asyncio.Lock)
    bulk_in: asyncio.Lock = field(default_factory=asyncio.Lock)
    bulk_out: asyncio.Lock = field(default_factory=asyncio.Lock)
    """Long lines are read, and estimates built, for one client at a time."""


def success(result: object = None) -> bytes:
    return msgspec.json.encode(api.Reply(True, result)) + b"\n"


def failure(cause: str) -> bytes:
    return msgspec.json.encode(api.Reply(False, error=cause)) + b"\n"


class ClientSession:
    def __init__(self, connection: socket.socket, services: Services) -> None:
        self._connection = connection
        self._services = services
        self._driver = services.driver
        self._lines = LineReader(connection, services.bulk_in)
        self._replies: list[bytes] = []
        self._fed = False
        self._turn_ends = 0.0

    async def run(self) -> None:
        with suppress(OSError):  # The client has gone.
            await self._send(success(api.Greeting(api.API_VERSION, self._driver.robot.name)))
            while await self._serve_line():
                # Inputs that arrived together share one commit.
                if not (self._fed and self._lines.has_line):
                    await self._flush()
                await self._give_way()
            await self._flush()

    async def _serve_line(self) -> bool:
        try:
            line = await self._lines.read()
            if line is None:
                return False
            if not line.isspace():
                decoder = _offers if len(line) > api.MAX_LINE + 1 else _requests
                await self._serve(api.decode(decoder, line))
        except CoveyError as error:
            self._replies.append(failure(str(error)))
        return True

    async def _serve(self, request: api.Request) -> None:
        if isinstance(request, api.Feed):
            reply = success(await self._feed_batch(request.inputs))
        elif isinstance(request, api.Command):
            await self._flush()
            reply = await self._command(request)
        else:
            refusals = self._feed([request])
            reply = failure(refusals[0][1]) if refusals else success()
        self._replies.append(reply)

    async def _command(self, command: api.Command) -> bytes:
        match command:
            case api.Subscribe():
                await self._stream_poses()
            case api.Offer(images):
                self._services.offer(images)
            case api.OfferScan(scan, wait):
                await self._services.offer_scan(scan, wait)
            case api.Release():
                self._driver.robot.release()
                self._driver.wake()
            case api.Backup():
                await self._stream_store()
            case api.GetScans(after, poses):
                read = partial(self._services.kept_scans, after, poses, api.SCAN_BYTES_A_REPLY)
                return await self._in_bulk(lambda: read)
            case api.Anchor() | api.Retract() | api.Retire():
                self._operate(command)
                await self._driver.durable()
            case _:
                return await self._query(command)
        return success()

    def _operate(self, operation: api.Operation) -> None:
        operations = self._driver.robot.operations
        match operation:
            case api.Anchor(pose, keyframe):
                operations.anchor(pose, keyframe)
            case api.Retire(robot, undo):
                operations.retire(robot, undo)
            case api.Retract(str(measurement), _, undo):
                operations.retract_measurement(measurement, undo)
            case api.Retract(_, int(session), undo):
                operations.retract_session(session, undo)

    async def _query(self, query: api.Command) -> bytes:
        robot = self._driver.robot
        try:
            match query:
                case api.GetEstimate():
                    return await self._in_bulk(robot.estimate)
                case api.GetResiduals(count):
                    return await self._in_bulk(lambda: robot.operations.residuals(count))
                case api.GetPose():
                    return success(robot.pose())
                case api.GetWaypoints(name):
                    return success(robot.whereabouts.waypoints(name))
                case api.GetMarginalised(after):
                    return success(robot.whereabouts.marginalised(after, api.MARGINALISED_A_REPLY))
            return success(self._services.status())
        except Exception:
            # A query changes nothing, so a fault in one is no reason to stop mapping.
            log.exception("a client's query failed")
            return failure("the daemon could not answer: its log says why")

    async def _in_bulk(self, snapshot: Callable[[], Callable[[], object]]) -> bytes:
        async with self._services.bulk_out:
            build = snapshot()
            return await asyncio.to_thread(lambda: success(build()))

    async def _stream_store(self) -> None:
        await self._driver.durable()
        async with self._services.copying:
            copy = await asyncio.to_thread(self._services.copy_store)
        with copy:
            while chunk := await asyncio.to_thread(copy.read, api.BACKUP_BYTES_A_LINE):
                await self._send(success(chunk))

    def _feed(self, inputs: list[Input]) -> list[tuple[int, str]]:
        self._fed = True
        return self._services.feed(inputs)

    async def _feed_batch(self, batch: list[msgspec.Raw]) -> list[api.Refusal]:
        refusals: list[api.Refusal] = []
        numbered = enumerate(batch)
        while turn := list(islice(numbered, _TURN_INPUTS)):
            inputs: dict[int, Input] = {}
            for index, raw in turn:
                try:
                    inputs[index] = api.decode(_inputs, raw)
                except BadInput as error:
                    refusals.append(api.Refusal(index, str(error)))
            indices = list(inputs)
            for place, cause in self._feed(list(inputs.values())):
                refusals.append(api.Refusal(indices[place], cause))
            await self._give_way()
        return sorted(refusals, key=lambda refusal: refusal.index)

    async def _give_way(self) -> None:
        if time.monotonic() > self._turn_ends:
            await asyncio.sleep(0)
            self._turn_ends = time.monotonic() + _TURN_SECONDS

    async def _flush(self) -> None:
        if self._fed:
            self._fed = False
            await self._driver.durable()
        replies, self._replies = self._replies, []
        await self._send(b"".join(replies))

    async def _send(self, data: bytes) -> None:
        if data:
            await asyncio.get_running_loop().sock_sendall(self._connection, data)

    async def _stream_poses(self) -> None:
        """Until the client hangs up. Nothing is queued: who falls behind gets the newest next."""
        self._connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        robot, sent = self._driver.robot, None
        told = robot.whereabouts.frame_count
        await self._send(success())
        while True:
            pose, count = robot.pose(), robot.whereabouts.frame_count
            if pose is not None and (pose != sent or count != told):
                changes = robot.whereabouts.frame_changes(told) if count != told else ()
                await self._send(success(replace(pose, frame_changes=changes)))
                sent, told = pose, count
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(_HANG_UP_CHECK_SECONDS):
                    await self._driver.next_poll()
            # Fails once the client has closed, but not if it only has no more to say.
            with suppress(BlockingIOError):
                self._connection.send(b"")
