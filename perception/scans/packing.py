"""A local map in few bytes, as it is stored and sent. docs/wire-protocol.md has the layout."""

import struct
import zlib

import numpy as np

from perception.scans.local_map import MOST_POINTS, LocalMap, cells_across
from perception.scans.scale import SCALES, Scale
from protocol.graph.errors import BadInput

_HEADER = struct.Struct("<BHh")
"""Dimensions, points, and the sensor's height in centimetres."""
_LEVELS = {2: 3, 3: 6}
"""Within a voxel, on each axis: about as fine as the noise, and all axes fit a byte."""
_POINT_BYTES = 4


def pack(place: LocalMap) -> bytes:
    scale = place.scale
    shape, levels = _voxels(scale), _LEVELS[scale.dimensions]
    fine = np.floor((place.points / scale.place_voxel + shape[0] // 2) * levels).astype(np.int64)
    voxels, within = np.divmod(fine.clip(0, shape[0] * levels - 1), levels)
    # In order of voxel, which also hides the order in which the robot saw them.
    keys, rows = np.unique(np.ravel_multi_index(tuple(voxels.T), shape), return_index=True)
    gaps = np.diff(keys, prepend=0).astype("<u4").view(np.uint8).reshape(-1, 4)[:, :3]
    offsets = np.ravel_multi_index(tuple(within[rows].T), (levels,) * len(shape)).astype(np.uint8)
    packer = zlib.compressobj(9, wbits=-15)
    # A block for each part, as their statistics differ.
    parts = *gaps.T, offsets, np.packbits(np.diff(place.free, axis=0, prepend=False))
    body = b"".join(packer.compress(part.tobytes()) + packer.flush(zlib.Z_BLOCK) for part in parts)
    height = round(np.clip(place.height * 100, -32767, 32767))
    return _HEADER.pack(scale.dimensions, len(keys), height) + body + packer.flush()


def unpack(content: bytes) -> LocalMap:
    """Raises BadInput. It inflates no more than the header states."""
    try:
        dimensions, count, height = _HEADER.unpack_from(content)
        scale, levels = SCALES[dimensions], _LEVELS[dimensions]
        across = cells_across(scale)
        size = _POINT_BYTES * count + -(-(across**2) // 8)
        body = zlib.decompressobj(-15).decompress(content[_HEADER.size :], size + 1)
        if count > MOST_POINTS or len(body) != size:
            raise ValueError
        columns = np.frombuffer(body, np.uint8, _POINT_BYTES * count).reshape(_POINT_BYTES, count)
        gaps = (1 << 8 * np.arange(3)) @ columns[:3]
        if not gaps[1:].all():
            raise ValueError
        voxels = np.transpose(np.unravel_index(np.cumsum(gaps), shape := _voxels(scale)))
        within = np.transpose(np.unravel_index(columns[3], (levels,) * dimensions))
    except (struct.error, zlib.error, KeyError, ValueError):
        raise BadInput("the local map is malformed") from None
    edges = np.unpackbits(np.frombuffer(body, np.uint8, offset=columns.size), count=across**2)
    free = np.logical_xor.accumulate(edges.reshape(across, across), axis=0)
    points = (voxels - shape[0] // 2 + (within + 0.5) / levels) * scale.place_voxel
    return LocalMap(points, free, height / 100)


def _voxels(scale: Scale) -> tuple[int, ...]:
    """Fewer than 2**24 in all."""
    return (2 * round(scale.place_radius / scale.place_voxel),) * scale.dimensions
