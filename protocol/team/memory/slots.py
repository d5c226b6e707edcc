"""Slots: the records of a store that hold the latest of something, and are replaced whole."""

from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec

T = TypeVar("T")


def read_slot(stored: Mapping[str, bytes], name: str, kind: Any, default: T) -> T:
    """Raises ValueError if the slot is damaged."""
    value: T = msgspec.msgpack.decode(stored[name], type=kind) if name in stored else default
    return value


class UnsavedSlots:
    def __init__(self) -> None:
        self._values: dict[str, object] = {}

    def write(self, name: str, value: object) -> None:
        """The value is encoded when it is drained, so only its last state costs anything."""
        self._values[name] = value

    def drain(self) -> dict[str, bytes]:
        values, self._values = self._values, {}
        return {name: msgspec.msgpack.encode(value) for name, value in values.items()}
