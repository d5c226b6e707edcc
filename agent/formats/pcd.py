"""The points of a PCD file, as the Point Cloud Library writes it."""

import struct
from itertools import accumulate

from agent.formats import cloud_data, lzf
from agent.formats.cloud_data import MAX_CLOUD_BYTES, Column, strided, whole_number

_SIZES = struct.Struct("<II")  # Compressed, then unpacked.
_KINDS = {f"{kind}{size}" for kind in "iu" for size in (1, 2, 4, 8)} | {"f4", "f8"}


def parse_pcd(data: bytes) -> bytes:
    lines, body = cloud_data.split_header(data, b"DATA", "PCD")
    header = {words[0].upper(): words[1:] for words in lines if words}
    names = header.get("FIELDS") or header.get("COLUMNS", [])
    axes, points = cloud_data.axis_indices(names), _points(header)
    header.setdefault("COUNT", ["1"] * len(names))
    counts = [whole_number(each, "a COUNT") for each in _per_field(header, "COUNT", names)]
    if any(counts[axis] != 1 for axis in axes):
        raise ValueError("the COUNT of x, y and z must be 1")
    storage = " ".join(header.get("DATA", [])).lower()
    if storage == "ascii":
        rows = cloud_data.text_rows(body, len(lines) + 1, 0, points + 1)
        if len(rows) > points:
            raise ValueError(f"line {rows[-1][0]} is past the {points:,} points of its header")
        if len(rows) < points:
            raise ValueError(f"it has {len(rows):,} of its {points:,} points; is it cut short?")
        starts = [0, *accumulate(counts)]
        columns = cloud_data.text_columns(rows, starts[-1], [starts[axis] for axis in axes])
        return cloud_data.pack_points(columns)
    if storage not in ("binary", "binary_compressed"):
        raise ValueError(f"its DATA is {storage[:40]!r}, not ascii, binary or binary_compressed")
    sizes = [whole_number(each, "a SIZE") for each in _per_field(header, "SIZE", names)]
    types = _per_field(header, "TYPE", names)
    kinds = {axis: f"{types[axis].lower()}{sizes[axis]}" for axis in axes}
    if not _KINDS.issuperset(kinds.values()):
        raise ValueError("the TYPE and SIZE of x, y and z are not those of a number")
    widths = [size * count for size, count in zip(sizes, counts, strict=True)]
    if storage == "binary":
        return cloud_data.pack_points(_by_point(body, points, widths, kinds))
    # PCL leaves padding out of compressed data.
    widths = [0 if name == "_" else width for name, width in zip(names, widths, strict=True)]
    return cloud_data.pack_points(_by_field(body, points, widths, kinds)) if points else b""


def _per_field(header: dict[str, list[str]], key: str, names: list[str]) -> list[str]:
    values = header.get(key, [])
    if len(values) != len(names):
        raise ValueError(f"its header has {len(names)} FIELDS, but {len(values)} in {key}")
    return values


def _points(header: dict[str, list[str]]) -> int:
    stated = {
        key: whole_number(" ".join(header[key]), key)
        for key in ("POINTS", "WIDTH", "HEIGHT")
        if key in header
    }
    if "POINTS" not in stated and "WIDTH" not in stated:
        raise ValueError("its header has neither POINTS nor WIDTH")
    points = stated["POINTS"] if "POINTS" in stated else stated["WIDTH"] * stated.get("HEIGHT", 1)
    cloud_data.check_count(points)
    return points


def _by_point(body: bytes, points: int, widths: list[int], kinds: dict[int, str]) -> list[Column]:
    starts = [0, *accumulate(widths)]
    cloud_data.require_bytes(len(body), points * starts[-1])
    return [strided(body, f"<{kind}", starts[at], points, starts[-1]) for at, kind in kinds.items()]


def _by_field(body: bytes, points: int, widths: list[int], kinds: dict[int, str]) -> list[Column]:
    cloud_data.require_bytes(len(body), _SIZES.size)
    packed, size = _SIZES.unpack_from(body)
    if size > MAX_CLOUD_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {MAX_CLOUD_BYTES // 2**20} MiB")
    starts = [0, *accumulate(points * width for width in widths)]
    if size != starts[-1]:
        raise ValueError(f"it unpacks to {size:,} bytes, but its header needs {starts[-1]:,}")
    cloud_data.require_bytes(len(body), _SIZES.size + packed)
    plain = lzf.decompress(body[_SIZES.size : _SIZES.size + packed], size)
    return [
        strided(plain, f"<{kind}", starts[at], points, widths[at]) for at, kind in kinds.items()
    ]
