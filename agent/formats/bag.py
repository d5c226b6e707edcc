"""ROS 1 and ROS 2 bags, through `rosbags`: no ROS install is needed. Light to import."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from protocol.graph.errors import BadInput, MissingExtra

SUFFIXES = (".bag", ".mcap", ".db3")


def is_bag(path: Path) -> bool:
    return (path / "metadata.yaml").is_file() if path.is_dir() else path.suffix.lower() in SUFFIXES


class Bag:
    def __init__(self, path: Path, reader: Any) -> None:
        self.path = path
        self._reader = reader
        self.types: dict[str, str] = {
            connection.topic: connection.msgtype.replace("/msg/", "/")
            for connection in reader.connections
            if connection.msgcount
        }
        """Each topic's message type, as in nav_msgs/Odometry."""

    def topics(self, *types: str) -> list[str]:
        return sorted(topic for topic, kind in self.types.items() if kind in types)

    def find(self, topic: str) -> str | None:
        """The bag's spelling of a topic, whose first slash may be left out."""
        return next((own for own in self.types if own.strip("/") == topic.strip("/")), None)

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, float, Any]]:
        """Topic, the second at which it was recorded, and message, in the order recorded."""
        wanted = [item for item in self._reader.connections if item.topic in topics]
        if not wanted:
            return  # To rosbags, no connections means all of them.
        with _reading(self.path):
            for connection, nanoseconds, raw in self._reader.messages(connections=wanted):
                message = self._reader.deserialize(raw, connection.msgtype)
                yield connection.topic, nanoseconds / 1e9, message

    def count(self, topic: str) -> int:
        return sum(item.msgcount for item in self._reader.connections if item.topic == topic)

    def stretch(self, topic: str, start: int, stop: int) -> Iterator[tuple[float, Any]]:
        """When each was recorded, and the message, or None for a damaged one."""
        wanted = [item for item in self._reader.connections if item.topic == topic]
        with _reading(self.path):
            records = self._reader.messages(connections=wanted)
            for connection, nanoseconds, raw in islice(records, start, stop):
                message = None
                with suppress(Exception):  # As many kinds as for a damaged file.
                    message = self._reader.deserialize(raw, connection.msgtype)
                yield nanoseconds / 1e9, message

    def first(self, topic: str) -> Any:
        return next(self.messages([topic]))[2]


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise MissingExtra("ros", "reading a bag needs rosbags") from None
    if not path.exists():
        raise BadInput(f"{path}: no such file or directory")
    with ExitStack() as stack:
        known = path
        if path.is_file() and path.suffix not in SUFFIXES:
            # rosbags picks its reader by a lower-case extension.
            known = Path(stack.enter_context(TemporaryDirectory()), f"link{path.suffix.lower()}")
            known.symlink_to(path.resolve())
        with _reading(path):
            # Bags from before ROS 2 Iron hold no message definitions.
            reader = AnyReader([known], default_typestore=get_typestore(Stores.LATEST))
            bag = Bag(path, stack.enter_context(reader))
        yield bag


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # The readers and decompressors raise many kinds on damaged files.
        cause = str(error)[:200] or type(error).__name__
        raise BadInput(f"{path}: is not a bag, or is damaged or cut short: {cause}") from None


def header_stamp(header: Any, recorded: float) -> float:
    """A message's own stamp; when it was recorded, if its publisher left that at zero."""
    return float(header.stamp.sec + header.stamp.nanosec / 1e9) or recorded
