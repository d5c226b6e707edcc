"""Lines of numbers, parsed in bulk, with the line and cause of the first that is wrong."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.errors import BadInput
from protocol.graph.keys import MAX_ID
from protocol.team.inputs import MAX_COORDINATE

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.I | re.ASCII)


@dataclass(frozen=True)
class Places:
    """Where each row of a table stands in its file."""

    path: Path
    numbers: Sequence[int]
    unit: str = "line"

    def at(self, row: int) -> str:
        return f"{self.path}, {self.unit} {self.numbers[row]}"

    def require(self, sound: Mask, cause: str) -> None:
        if not sound.all():
            raise BadInput(f"{self.at(int(np.argmin(sound)))}: {cause}")


def parse_rows(places: Places, rows: Sequence[str], ids: int, values: int) -> tuple[Ints, Floats]:
    """Rows of so many ids and then so many finite values, between blanks. Commas are decimal."""
    layout = np.dtype([("ids", np.int64, (ids,)), ("values", np.float64, (values,))])
    whole = "\n".join(rows)
    if "," in whole and "." in whole:
        _refuse_thousands(places, rows, "," if whole.count(",") < whole.count(".") else ".")
    # An empty row would be skipped, where it must fail.
    plain = [_plain(row) or "?" for row in rows]
    try:
        table = np.loadtxt(plain, dtype=layout, comments=None, ndmin=1)
        if (table["ids"] >= 0).all() and np.isfinite(table["values"]).all():
            return table["ids"].copy(), table["values"]
    except (ValueError, OverflowError):
        pass
    for index, row in enumerate(rows):
        if cause := _fault(row.split(), ids, values):
            raise BadInput(f"{places.at(index)}: {cause}")
    raise BadInput(f"{places.at(0)}: a line from here on does not hold plain numbers")


def _plain(text: str) -> str:
    return text.replace(",", ".").replace("\u2212", "-")


def _refuse_thousands(places: Places, rows: Sequence[str], mark: str) -> None:
    """Where both marks are in use, the rarer one before three digits may not be decimal."""
    grouped = re.compile(rf"(?<!\S)[-+]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}(?!\S)")
    for index, row in enumerate(rows):
        if mark in row and (found := grouped.search(row)):
            raise BadInput(
                f"{places.at(index)}: {found[0]!r} may be thousands or a fraction, as the file "
                "has both points and commas; use one decimal mark, and none for thousands"
            )


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(_plain(field)) is not None


def _fault(fields: list[str], ids: int, values: int) -> str | None:
    if len(fields) != ids + values:
        hint = "; is it cut short?" if len(fields) < ids + values else ""
        return f"expected {ids + values} numbers, found {len(fields)}{hint}"
    for field in fields[:ids]:
        if not re.fullmatch(r"\+?0*[0-9]{1,19}", field[:40]) or int(field[:40]) > MAX_ID:
            return f"{field[:40]!r} is not an id: a whole number from 0 to 2^63 - 1"
    for field in fields[ids:]:
        if not is_number(field):
            return f"{field[:40]!r} is not a number"
        if not math.isfinite(float(_plain(field))):
            return f"{field[:40]!r} is not a finite number"
    return None


def in_seconds(stamps: Floats | float) -> Floats:
    """Stamps past 1e17 are nanoseconds since 1970, as EuRoC and Kimera write them."""
    return np.asarray(stamps / np.where(stamps > 1e17, 1e9, 1.0))


def checked_poses(places: Places, vectors: Floats) -> Floats:
    """Poses from rows of x y yaw, or of x y z qx qy qz qw."""
    near = np.abs(vectors).max(axis=1, initial=0.0) <= MAX_COORDINATE / 2
    places.require(near, f"the pose has a number beyond {MAX_COORDINATE / 2:g}")
    if vectors.shape[1] == 3:
        return pose.from_xy_yaw(vectors)
    length = np.linalg.norm(vectors[:, 3:], axis=1)
    places.require(np.abs(length - 1.0) <= 0.1, "the quaternion's length is not 1")
    return pose.from_xyz_xyzw(vectors)
