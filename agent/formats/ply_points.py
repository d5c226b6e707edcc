"""The vertices of a PLY file."""

from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np

from agent.formats import cloud_data
from agent.formats.cloud_data import Column, whole_number
from agent.formats.scan import MAX_POINTS

MAX_WALKED_VALUES = 8 * MAX_POINTS  # Rows with lists are read value by value: a second's work.

_C_NAMES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_KINDS = _C_NAMES | {"float": "f4", "double": "f8", "float32": "f4", "float64": "f8"}
_KINDS |= {f"{u}int{8 * size}": f"{u or 'i'}{size}" for u in ("", "u") for size in (1, 2, 4, 8)}

Order = Literal["little", "big"]
_ORDERS: dict[str, Order] = {"binary_little_endian": "little", "binary_big_endian": "big"}


class _Property(NamedTuple):
    name: str
    kind: str
    size: int
    length_size: int
    """The bytes that hold a list's length. 0 if it is no list."""


class _Element(NamedTuple):
    name: str
    rows: int
    properties: list[_Property]

    @property
    def has_lists(self) -> bool:
        return any(each.length_size for each in self.properties)


def parse_ply(data: bytes) -> bytes:
    lines, body = cloud_data.split_header(data, b"end_header", "PLY")
    storage, elements = _header(lines)
    names = [element.name for element in elements]
    if "vertex" not in names:
        raise ValueError("it has no element vertex")
    *before, vertex = elements = elements[: names.index("vertex") + 1]
    cloud_data.check_count(vertex.rows)
    axes = cloud_data.axis_indices([each.name for each in vertex.properties])
    if any(vertex.properties[axis].length_size for axis in axes):
        raise ValueError("x, y and z must be numbers, not lists")
    walked = sum(each.rows * len(each.properties) for each in elements if each.has_lists)
    if walked > MAX_WALKED_VALUES:
        raise ValueError(f"its rows with lists are over the limit of {MAX_WALKED_VALUES:,} values")
    if storage == "ascii":
        skip = min(sum(each.rows for each in before), cloud_data.MAX_TEXT_LINES)
        rows = cloud_data.text_rows(body, len(lines) + 1, skip, vertex.rows)
        return cloud_data.pack_points(_from_text(rows, vertex, axes))
    if storage not in _ORDERS:
        raise ValueError(f"its format is {storage[:40]!r}, not ascii or {' or '.join(_ORDERS)}")
    start = 0
    for element in before:
        start = _binary(body, start, element, [], _ORDERS[storage])[1]
    return cloud_data.pack_points(_binary(body, start, vertex, axes, _ORDERS[storage])[0])


def _header(lines: list[list[str]]) -> tuple[str, list[_Element]]:
    storage = ""
    elements: list[_Element] = []
    for number, words in enumerate(lines, 1):
        match [word.lower() for word in words]:
            case ["format", name, *_]:
                storage = name
            case ["element", name, rows]:
                elements.append(_Element(name, whole_number(rows, f"line {number}'s count"), []))
            case ["property", kind, name] if elements and kind in _KINDS:
                elements[-1].properties.append(_Property(name, _KINDS[kind], _size(kind), 0))
            case ["property", "list", length, kind, name] if (
                elements and length in _KINDS and kind in _KINDS
            ):
                elements[-1].properties.append(_Property(name, "", _size(kind), _size(length)))
            case ["element" | "property" as word, *_]:
                raise ValueError(f"line {number} is no PLY {word}: {' '.join(words)[:60]!r}")
    return storage, elements


def _size(kind: str) -> int:
    return int(_KINDS[kind][1])


def _from_text(rows: list[tuple[int, str]], vertex: _Element, axes: list[int]) -> list[Column]:
    if len(rows) < vertex.rows:
        raise ValueError(f"it has {len(rows):,} of its {vertex.rows:,} points; is it cut short?")
    if vertex.has_lists:
        rows = [(number, _without_items(number, row, vertex)) for number, row in rows]
    return cloud_data.text_columns(rows, len(vertex.properties), axes)


def _without_items(number: int, row: str, vertex: _Element) -> str:
    """The row with only the length of each list."""
    fields = cloud_data.text_fields(number, row)
    for at, each in enumerate(vertex.properties):
        if each.length_size and at < len(fields):
            length = whole_number(fields[at], f"the length of a list in line {number}")
            del fields[at + 1 : at + 1 + length]
    return " ".join(fields)


def _binary(
    body: bytes, start: int, element: _Element, axes: list[int], order: Order
) -> tuple[list[Column], int]:
    """Those columns, and where the element ends."""
    kinds = [("<" if order == "little" else ">") + element.properties[axis].kind for axis in axes]
    if not element.has_lists:
        *offsets, step = 0, *accumulate(each.size for each in element.properties)
        cloud_data.require_bytes(len(body), end := start + element.rows * step)
        return [
            cloud_data.strided(body, kind, start + offsets[axis], element.rows, step)
            for axis, kind in zip(axes, kinds, strict=True)
        ], end
    values = {axis: bytearray() for axis in axes}
    for _ in range(element.rows):
        for at, (_, _, size, length_size) in enumerate(element.properties):
            if length_size:
                size = length_size + size * int.from_bytes(body[start : start + length_size], order)
            elif at in values:
                values[at] += body[start : start + size]
            start += size
        cloud_data.require_bytes(len(body), start)
    return [np.frombuffer(values[at], kind) for at, kind in zip(axes, kinds, strict=True)], start
