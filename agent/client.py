"""A blocking client of a daemon's control socket, for front ends.

with Client() as robot:
    robot.feed([Odometry(stamp=0.0, pose=(0.0, 0.0, 0.0))])
    print(robot.pose())
"""

import os
import socket
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import msgspec

from agent.config.daemon import find_socket
from agent.control import api
from agent.control.address import short_address
from agent.control.api import DaemonStatus, Refusal
from agent.formats.kept_scans import KeptScans
from agent.formats.rgbd import Images
from agent.formats.scan import Scan
from protocol.graph.errors import BadInput, CoveyError
from protocol.graph.symmetry import Symmetry
from protocol.team.inputs import (
    Input,
    Keyframe,
    Measurement,
    Odometry,
    Range,
    Sighting,
    Signal,
    Waypoint,
)
from protocol.team.status import CurrentPose, Estimate, MapPose, MapWaypoint, Residual

__all__ = [
    "BadInput", "Client", "CoveyError", "CurrentPose", "DaemonStatus", "Estimate", "Images",
    "Input", "Keyframe", "Measurement", "Odometry", "Range", "Refusal", "Scan", "Sighting",
    "Signal", "Symmetry", "Unreachable", "Waypoint",
]  # fmt: skip

_MAX_BATCH_BYTES = api.MAX_LINE // 2


class Unreachable(CoveyError):
    """No daemon answers. The next call connects afresh, and feeding again is always safe."""


def _plain(value: Any) -> Any:
    """Lets NumPy's arrays and scalars stand for poses, ids and stamps."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be sent to a daemon")


_encode = msgspec.json.Encoder(enc_hook=_plain).encode


class Client:
    """Connects on first use, and again if the daemon has restarted. Threads may share one.

    With no path, it finds the daemon as `covey status` does. `timeout` is the longest silence,
    in seconds, that a call waits through.
    """

    def __init__(
        self, socket_path: str | os.PathLike[str] | None = None, timeout: float | None = 60.0
    ) -> None:
        self.socket_path = find_socket() if socket_path is None else Path(socket_path)
        self._timeout = timeout
        self._connection: _Connection | None = None
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def feed(self, inputs: Iterable[Input]) -> list[Refusal]:
        """Returns those that were refused, once all the others are durable."""
        refusals: list[Refusal] = []
        for batch in _batches(inputs, refusals.append):
            indices = list(batch)
            refused = self._ask(api.Feed(list(batch.values())), list[Refusal])
            refusals += [Refusal(indices[refusal.index], refusal.cause) for refusal in refused]
        return sorted(refusals, key=lambda refusal: refusal.index)

    def offer(self, images: Images) -> None:
        """Hand an RGB-D frame to perception, which skips it if it is behind."""
        self._ask(api.Offer(images), None)

    def scan(self, scan: Scan, wait: bool = False) -> None:
        """Hand a scan to the matcher. If that is far behind, it skips the oldest, or with `wait`
        this call waits, as a recording can."""
        self._ask(api.OfferScan(scan, wait), None)

    def status(self) -> DaemonStatus:
        status: DaemonStatus = self._ask(api.GetStatus(), DaemonStatus)
        return status

    def pose(self) -> CurrentPose | None:
        """None until the robot has a keyframe."""
        pose: CurrentPose | None = self._ask(api.GetPose(), CurrentPose)
        return pose

    def estimate(self) -> Estimate:
        estimate: Estimate = self._ask(api.GetEstimate(), Estimate)
        return estimate

    def waypoints(self, name: str | None = None) -> list[MapWaypoint]:
        """Where each is now; or only the one of that name, if there is one."""
        waypoints: list[MapWaypoint] = self._ask(api.GetWaypoints(name), list[MapWaypoint])
        return waypoints

    def marginalised(self) -> Iterator[MapPose]:
        """The keyframes that `estimate` no longer has, by ascending id."""
        after = -1
        while keyframes := self._ask(api.GetMarginalised(after), list[MapPose]):
            yield from keyframes
            after = keyframes[-1].id

    def kept_scans(self, after: int = -1, poses: bool = False) -> Iterator[KeptScans]:
        """Of the keyframes with higher ids, in order; with `poses`, every scan's pose too."""
        while kept := self._ask(api.GetScans(after, poses), list[KeptScans]):
            yield from kept
            after = kept[-1].keyframe

    def residuals(self, count: int = 20) -> list[Residual]:
        """The measurements in use that fit worst; then the rejected, waiting and retracted."""
        residuals: list[Residual] = self._ask(api.GetResiduals(count), list[Residual])
        return residuals

    def retract(
        self, measurement: str | None = None, session: int | None = None, undo: bool = False
    ) -> None:
        """One measurement, by its id in `residuals`, or one of this robot's mapping sessions."""
        self._ask(api.Retract(measurement, session, undo), None)

    def retire(self, robot: str, undo: bool = False) -> None:
        self._ask(api.Retire(robot, undo), None)

    def anchor(self, pose: Sequence[float], keyframe: int | None = None) -> None:
        """Give the map the coordinates in which that keyframe, or else the robot now, is there."""
        self._ask(api.Anchor(tuple(pose), keyframe), None)

    def backup(self) -> Iterator[bytes]:
        """A copy of the store, piece by piece."""
        connection = _Connection(self.socket_path, self._timeout)
        try:
            chunk = connection.ask(api.Backup(), bytes)
            while chunk:
                yield chunk
                chunk = connection.read(bytes)
        finally:
            connection.close()

    def release(self) -> None:
        """End the config's `hold`."""
        self._ask(api.Release(), None)

    def subscribe(self) -> Iterator[CurrentPose]:
        """The pose now, and whenever it changes. A slow reader skips some, but is told of every
        change of frame."""
        connection = _Connection(self.socket_path, self._timeout)
        try:
            connection.ask(api.Subscribe(), None)
            connection.socket.settimeout(None)
            while True:
                yield connection.read(CurrentPose)
        finally:
            connection.close()

    def _ask(self, request: api.Command, result_type: Any) -> Any:
        with self._lock:
            if self._connection is not None and self._connection.was_closed():
                self.close()
            if self._connection is None:
                self._connection = _Connection(self.socket_path, self._timeout)
            try:
                return self._connection.ask(request, result_type)
            except BaseException:
                # A reply may still come, and would be taken for that of the next request.
                self.close()
                raise


def _batches(
    inputs: Iterable[Input], refuse: Callable[[Refusal], None]
) -> Iterator[dict[int, msgspec.Raw]]:
    """Encoded inputs by their index, as many at a time as one request holds."""
    batch: dict[int, msgspec.Raw] = {}
    size = 0
    for index, item in enumerate(inputs):
        try:
            encoded = _encode_input(item)
        except BadInput as error:
            refuse(Refusal(index, str(error)))
            continue
        if len(batch) == api.MAX_BATCH or size + len(encoded) > _MAX_BATCH_BYTES:
            yield batch
            batch, size = {}, 0
        batch[index] = msgspec.Raw(encoded)
        size += len(encoded)
    if batch:
        yield batch


def _encode_input(item: Input) -> bytes:
    encoded = _encode(item)
    if len(encoded) > _MAX_BATCH_BYTES:
        raise BadInput(f"it is longer than {_MAX_BATCH_BYTES} bytes")
    # NaN and infinity become null, which the daemon would take for a field left out.
    if b"null" in encoded:
        for field, value in msgspec.json.decode(encoded).items():
            if value is None:
                raise BadInput(f"`{field}` must be a finite number")
    return encoded


class _Connection:
    def __init__(self, path: Path, timeout: float | None) -> None:
        self._path = path
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(timeout)
        self._lines = self.socket.makefile("rb")
        try:
            self._greet()
        except BaseException:
            self.close()
            raise

    def _greet(self) -> None:
        try:
            with short_address(self._path) as address:
                self.socket.connect(address)
        except OSError as error:
            raise self._unreachable(error) from None
        try:
            version = self.read(api.Greeting).api
        except BadInput as error:
            raise Unreachable(str(error)) from None
        if version != api.API_VERSION:
            raise CoveyError(
                f"the daemon at {self._path} speaks control API {version}, "
                f"and this client {api.API_VERSION}: upgrade the older one"
            )

    def close(self) -> None:
        self._lines.close()
        self.socket.close()

    def was_closed(self) -> bool:
        """By the daemon, which may be running again by now."""
        try:
            self.socket.send(b"")
        except OSError:
            return True
        return False

    def ask(self, request: api.Command, result_type: Any) -> Any:
        try:
            self.socket.sendall(_encode(request) + b"\n")
        except OSError as error:
            raise self._unreachable(error) from None
        return self.read(result_type)

    def read(self, result_type: Any) -> Any:
        try:
            line = self._lines.readline()
            if not line.endswith(b"\n"):
                raise ConnectionResetError
            reply = msgspec.json.decode(line, type=api.Reply[result_type])
        except OSError as error:
            raise self._unreachable(error) from None
        except msgspec.DecodeError as error:
            raise CoveyError(f"{self._path} does not answer as a daemon does: {error}") from None
        if not reply.ok:
            raise BadInput(reply.error)
        return reply.result

    def _unreachable(self, error: OSError) -> Unreachable:
        match error:
            case FileNotFoundError() | ConnectionRefusedError():
                return Unreachable(
                    f"no daemon is running at {self._path}: start one with `covey run`, "
                    "or name yours with --config or --socket"
                )
            case PermissionError():
                return Unreachable(f"{self._path} is for the daemon's user and group: join it")
            case TimeoutError():
                return Unreachable(f"the daemon at {self._path} does not answer")
            case ConnectionError():
                return Unreachable(f"the daemon at {self._path} has stopped: its log says why")
        return Unreachable(f"{self._path}: {error.strerror or error}")
