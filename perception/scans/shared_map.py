"""A place as another robot gets it: its local map, and where the places next to it lie."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from perception.scans.local_map import LocalMap
from perception.scans.packing import unpack
from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.errors import BadInput

MOST_ADJACENT = 6
TAG_BITS = 48
_HEADER = struct.Struct("<qB")
"""The keyframe, and the count of adjacent places."""
_ADJACENT = struct.Struct("<6s3bB")
"""A tag, x, y and z in `_UNIT`s, and the yaw in 256ths of a turn."""
_UNIT = 0.2
"""Metres: within ICP's reach, and no finer."""
REACH = 127 * _UNIT


@dataclass(frozen=True)
class SharedMap:
    keyframe: int
    local_map: LocalMap
    adjacent: dict[int, Floats]
    """By tag, as seen from the keyframe."""


def coarse(at: Floats) -> tuple[int, int, int, int]:
    """All that another robot is told of a place's pose: x, y and z in `_UNIT`s, and the yaw."""
    x, y, z = np.rint(at[:3, 3] / _UNIT).astype(int).tolist()
    return x, y, z, round(pose.to_xy_yaw(at)[2] / np.pi * 128) % 256


def from_coarse(steps: Sequence[int], dimensions: int) -> Floats:
    x, y, z, yaw = steps
    at = pose.from_xy_yaw([x * _UNIT, y * _UNIT, yaw * np.pi / 128])
    at[2, 3] = z * _UNIT * (dimensions == 3)
    return at


def pack_shared(keyframe: int, adjacent: dict[int, Floats], local_map: bytes) -> bytes:
    rows = [
        _ADJACENT.pack(tag.to_bytes(6, "little"), *coarse(at))
        for tag, at in sorted(adjacent.items())
    ]
    return b"".join([_HEADER.pack(keyframe, len(rows)), *rows, local_map])


def unpack_shared(content: bytes) -> SharedMap:
    """Raises BadInput."""
    try:
        keyframe, count = _HEADER.unpack_from(content)
        end = _HEADER.size + count * _ADJACENT.size
        rows = list(_ADJACENT.iter_unpack(content[_HEADER.size : end]))
    except struct.error:
        raise BadInput("the local map is cut short") from None
    if keyframe < 0 or count > MOST_ADJACENT:
        raise BadInput("the local map is malformed")
    local_map, adjacent = unpack(content[end:]), {}
    for tag, *steps in rows:
        adjacent[int.from_bytes(tag, "little")] = from_coarse(steps, local_map.scale.dimensions)
    return SharedMap(keyframe, local_map, adjacent)
