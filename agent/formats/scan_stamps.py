"""When each file of a folder of scans was taken."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from agent.formats.numbers import is_number
from agent.text.reading import MAX_TITLE_LINES, read_lines
from protocol.graph.errors import BadInput

STAMP_FILES = ("times.txt", "timestamps.txt")
MAX_STAMPS = 1_000_000  # A day of scans at 10 Hz.
DEFAULT_RATE = 10.0  # Hz, as most lidars spin.
EPOCH = (9e8, 4e9)  # Seconds since 1970 that a recording may have: 1998 to 2096.
INTERVALS = (2e-3, 3600.0)  # Seconds from scan to scan. Other numbers in names are no stamps.

_DATE = re.compile(r"(\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d)([.,]\d+)?(Z|[-+]\d\d:?\d\d)?", re.ASCII)
_NAMED = re.compile(r"(?:.*?[^\d.])??(\d{1,19})(?:([._-])(\d{1,18}))?", re.ASCII)


def scan_stamps(files: Sequence[Path], listing: Path | None) -> tuple[list[float], list[str]]:
    """A stamp for each file, and notes."""
    names = [re.sub(r"(\.[a-z]+)+$", "", file.name, flags=re.I) for file in files]
    if listing is not None:
        return _listed(listing, names)
    if named := _from_names(names):
        return named, []
    note = (
        f"{files[0].parent}: has no times.txt, and its files' names are not stamps, "
        f"so the scans are taken to come at {DEFAULT_RATE:g} Hz"
    )
    return [index / DEFAULT_RATE for index in range(len(files))], [note] * (len(files) > 1)


def _listed(listing: Path, names: Sequence[str]) -> tuple[list[float], list[str]]:
    stamps = read_stamps(listing)
    if len(stamps) == len(names):
        return stamps, []
    problem = f"{listing}: has {len(stamps):,} stamps for {len(names):,} scans"
    if not all(re.fullmatch(r"[0-9]{1,18}", name) and int(name) < len(stamps) for name in names):
        raise BadInput(f"{problem}; it needs a line for each")
    note = f"{problem}, so each takes the one that its name numbers, from 0"
    return [stamps[int(name)] for name in names], [note]


def read_stamps(path: Path) -> list[float]:
    """One a line: a number, or a date and time, in UTC unless it names its offset."""
    stamps: list[float] = []
    for number, line in read_lines(path):
        if not (text := line.partition(" #")[0].strip(' \t,;"')):
            continue
        stamp = _from_line(text)
        if stamp is None and not stamps and number <= MAX_TITLE_LINES and text[0].isalpha():
            continue
        if stamp is None or not abs(stamp) <= 1e19:
            raise BadInput(
                f"{path}, line {number}: {text[:40]!r} is not a stamp: "
                "seconds, or a time such as 2011-09-26 13:02:25.96"
            )
        stamps.append(stamp)
        if len(stamps) > MAX_STAMPS:
            raise BadInput(f"{path}: has more than the limit of {MAX_STAMPS:,} stamps")
    unit = (_unit(stamps) if stamps else None) or 1.0
    return [stamp / unit for stamp in stamps]


def _from_line(text: str) -> float | None:
    if is_number(text):
        return float(text.replace(",", ".").replace("\u2212", "-"))
    if not (date := _DATE.fullmatch(text)):
        return None
    try:
        time = datetime.fromisoformat(date[1] + (date[3] or ""))
    except ValueError:
        return None
    fraction = float(f"0.{date[2][1:]}") if date[2] else 0.0
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp() + fraction


def _from_names(names: Sequence[str]) -> list[float] | None:
    found = [match.groups() for name in names if (match := _NAMED.fullmatch(name))]
    if len(found) < len(names):
        return None
    marks, widths = {mark for _, mark, _ in found}, {len(rest or "") for _, _, rest in found}
    dated = min(int(whole) for whole, _, _ in found) >= EPOCH[0]
    if marks <= {".", None} and "." in marks:
        stamps = [float(f"{whole}.{rest or 0}") for whole, _, rest in found]
    elif marks == {None}:
        whole_numbers = [float(whole) for whole, _, _ in found]
        if (unit := _unit(whole_numbers)) is None:
            return None
        stamps = [number / unit for number in whole_numbers]
    elif marks <= {"_", "-"} and (widths == {9} or (dated and max(widths) <= 9)):
        # Nanoseconds, padded or not, unless every name has just the digits of ms or us.
        unit = 10 ** min(widths) if widths in ({3}, {6}) else 1e9
        stamps = [int(whole) + int(rest) / unit for whole, _, rest in found]
    else:
        return None
    return stamps if len(stamps) == 1 or _interval(stamps) >= INTERVALS[0] else None


def _unit(stamps: Sequence[float]) -> float | None:
    """Counts in a second, for times since 1970, or for nanoseconds since any start."""
    interval = _interval(stamps)
    for unit in 1.0, 1e3, 1e6, 1e9:
        if EPOCH[0] <= max(stamps) / unit <= EPOCH[1] and interval / unit <= INTERVALS[1]:
            return unit
    return 1e9 if INTERVALS[0] <= interval / 1e9 <= INTERVALS[1] else None


def _interval(stamps: Sequence[float]) -> float:
    return float(np.median(np.diff(np.sort(stamps)))) if len(stamps) > 1 else 0.0
