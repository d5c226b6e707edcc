"""What PCD, PLY and PointCloud2 share. Bad content raises ValueError with the cause."""

import codecs
import re
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agent.formats.numbers import is_number
from agent.formats.scan import MAX_POINTS
from agent.text.reading import MAX_LINE_BYTES, content, decode, unix_line_ends, wide_encoding

MAX_CLOUD_BYTES = 2**27  # Also once unpacked. MAX_POINTS of 200 bytes each fit.
MAX_HEADER_BYTES = 2**16  # Headers have a dozen short lines.
MAX_TEXT_LINES = 4 * MAX_POINTS  # Room for blank lines, and for a PLY's other elements.

Column = NDArray[Any]


def pack_points(columns: Sequence[Column]) -> bytes:
    """From x, y and z, as `Scan.points` has them. Points that are not finite are left out."""
    with np.errstate(all="ignore"):
        points = np.stack([column.astype("<f4").ravel() for column in columns], axis=1)
    finite = np.isfinite(points)
    return bytes((points if finite.all() else points[finite.all(axis=1)]).tobytes())


def check_count(points: int) -> None:
    if points > MAX_POINTS:
        raise ValueError(f"its {points:,} points are over the limit of {MAX_POINTS:,} in a scan")


def whole_number(field: str, what: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", field):
        raise ValueError(f"{what} is {field[:40]!r}, not a whole number")
    return int(field)


def axis_indices(names: Sequence[str]) -> list[int]:
    lowered = [name.lower() for name in names]
    for axis in "xyz":
        if axis not in lowered:
            raise ValueError(f"it has no field {axis}, only {' '.join(names)[:100]!r}")
    return [lowered.index(axis) for axis in "xyz"]


def strided(data: Any, kind: str, offset: int, count: int, step: int) -> Column:
    """One field of `count` records, which the caller has found to be there."""
    return np.ndarray(count, kind, data, offset, (step,)) if count else np.zeros(0)


def require_bytes(found: int, needed: int) -> None:
    if found < needed:
        raise ValueError(f"it has {found:,} bytes of data, not {needed:,}; is it cut short?")


def split_header(data: bytes, last: bytes, kind: str) -> tuple[list[list[str]], bytes]:
    """The words of each line up to the one that starts with `last`, and what follows that."""
    if encoding := wide_encoding(data):
        data = data.decode(encoding, "replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    pattern = rb"[\r\n][ \t]*" + last + rb"\b[^\r\n]*(\r\n|\r|\n|\Z)"
    end = re.search(pattern, data[:MAX_HEADER_BYTES], re.I)
    if end is None:
        raise ValueError(
            f"it is not {kind}, or is cut short: no {last.decode()} line ends a header "
            f"within {MAX_HEADER_BYTES // 2**10} KiB"
        )
    lines = decode(unix_line_ends(end.string[: end.end()])).removesuffix("\n").split("\n")
    return [content(line).split() for line in lines], data[end.end() :]


def text_rows(body: bytes, first_line: int, skip: int, count: int) -> list[tuple[int, str]]:
    """Up to `count` rows after the first `skip`, each after its line number."""
    body = unix_line_ends(body)
    lines = decode(body).split("\n", MAX_TEXT_LINES)[:MAX_TEXT_LINES]
    rows = (row for row in enumerate(lines, first_line) if content(row[1]).strip())
    return list(islice(rows, skip, skip + count))


def text_columns(rows: Sequence[tuple[int, str]], width: int, axes: Sequence[int]) -> list[Column]:
    """Three columns of rows that each have `width` fields. Commas are decimal."""
    points = []
    x, y, z = axes
    for number, row in rows:
        fields = text_fields(number, row)
        if len(fields) != width:
            raise ValueError(f"line {number} has {len(fields)} fields, not {width}")
        try:
            points.append((float(fields[x]), float(fields[y]), float(fields[z])))
        except ValueError:
            wrong = next((fields[axis] for axis in axes if not is_number(fields[axis])), "")
            raise ValueError(f"line {number} has {wrong[:40]!r}, which is not a number") from None
    return list(np.array(points).reshape(-1, 3).T)


def text_fields(number: int, row: str) -> list[str]:
    if len(row) > MAX_LINE_BYTES:
        raise ValueError(f"line {number} is over the limit of {MAX_LINE_BYTES:,} bytes")
    return content(row).replace(",", ".").replace("\u2212", "-").split()
