"""Structs to msgpack and back. Nothing that a neighbour sent is used before its type is checked."""

from collections.abc import Sequence, Sized
from typing import Annotated, Any, TypeVar

import msgpack
import msgspec
from msgspec import Meta, Struct

from protocol.team.limits import MAX_ROBOTS

MAX_ELEMENTS = 4096
"""In one array or map. Anything longer travels as bytes."""
MAX_VALUES = MAX_ROBOTS * (MAX_ROBOTS + 64)
"""In one document, where each byte could become an object. The plan of the largest team fits."""

Count = Annotated[int, Meta(ge=0, lt=2**62)]
Nonce = Annotated[int, Meta(ge=0, lt=2**32)]
T = TypeVar("T")


class Refused(Exception):
    """Something that a peer sent is dropped. The argument is the cause that status counts."""


class Tagged(Struct, frozen=True, array_like=True):
    """An array that starts with its tag. A reader skips the elements past those that it knows."""


def encode(value: object) -> bytes:
    return bytes(msgpack.packb(msgspec.to_builtins(value, builtin_types=(bytes,))))


def join(encoded: Sequence[bytes]) -> bytes:
    """The array of values that are encoded already."""
    return bytes(msgpack.Packer().pack_array_header(len(encoded))) + b"".join(encoded)


def unpack(data: bytes) -> Any:
    """Plain values, with tuples for arrays."""
    left = MAX_VALUES

    def counted(values: Sized) -> Sized:
        nonlocal left
        if (left := left - len(values)) < 0:
            raise Refused("oversized")
        return values

    hook = counted if len(data) > MAX_VALUES else None
    # msgpack's own type for an extension is a tuple, and would pass for an array.
    hooks = {"list_hook": hook, "object_hook": hook, "ext_hook": msgspec.msgpack.Ext}
    limits = {"max_array_len": MAX_ELEMENTS, "max_map_len": MAX_ELEMENTS}
    try:
        return msgpack.unpackb(data, use_list=False, **hooks, **limits)
    except (ValueError, OverflowError):
        raise Refused("malformed") from None


def validate(value: object, kind: type[T]) -> T:
    try:
        return msgspec.convert(value, kind, builtin_types=(bytes,))
    except msgspec.ValidationError:
        raise Refused("malformed") from None


def tag_of(value: object) -> int:
    if not (isinstance(value, tuple) and value and type(value[0]) is int):
        raise Refused("malformed")
    return value[0]


def by_tag(*kinds: type[T]) -> dict[int, type[T]]:
    return {kind.__struct_config__.tag: kind for kind in kinds}  # type: ignore[attr-defined]
