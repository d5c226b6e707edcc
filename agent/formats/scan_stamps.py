"""When each file of a folder of scans was taken."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from agent.formats.numbers import is_number
from agent.text.reading import MAX_TITLE_LINES, read_lines
from protocol.graph.errors import BadInput

STAMP_FILES = ("times.txt", "timestamps.txt")
MAX_STAMPS = 1_000_000  # A day of scans at 10 Hz.
DEFAULT_RATE = 10.0  # Hz, as most lidars spin.
MIN_EPOCH = 1e8  # Seconds, in 1973. A whole number below it is an index, not a time.

_DATE = re.compile(r"(\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d)([.,]\d+)?(Z|[-+]\d\d:?\d\d)?", re.ASCII)
_NAMED = re.compile(r"(?:.*?[^\d.])??(\d{1,19})(?:([._-])(\d{1,18}))?", re.ASCII)


def scan_stamps(files: Sequence[Path], listing: Path | None) -> tuple[list[float], list[str]]:
    """A stamp for each file, and notes."""
    names = [re.sub(r"(\.[a-z]+)+$", "", file.name, flags=re.I) for file in files]
    if listing is not None:
        return _listed(listing, names)
    named = [stamp for name in names if (stamp := _from_name(name)) is not None]
    if len(set(named)) == len(files):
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
        if stamp is None and not stamps and number <= MAX_TITLE_LINES and _is_title(text):
            continue
        if stamp is None or not abs(stamp) <= 1e19:
            raise BadInput(
                f"{path}, line {number}: {text[:40]!r} is not a stamp: "
                "seconds, or a time such as 2011-09-26 13:02:25.96"
            )
        stamps.append(stamp)
        if len(stamps) > MAX_STAMPS:
            raise BadInput(f"{path}: has more than the limit of {MAX_STAMPS:,} stamps")
    return stamps


def _is_title(text: str) -> bool:
    return text[0].isalpha()


def _from_line(text: str) -> float | None:
    if is_number(text):
        return _in_seconds(float(text.replace(",", ".").replace("\u2212", "-")))
    if not (date := _DATE.fullmatch(text)):
        return None
    try:
        time = datetime.fromisoformat(date[1] + (date[3] or ""))
    except ValueError:
        return None
    fraction = float(f"0.{date[2][1:]}") if date[2] else 0.0
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp() + fraction


def _from_name(name: str) -> float | None:
    if not (found := _NAMED.fullmatch(name)):
        return None
    whole, mark, rest = found.groups()
    if mark == ".":
        return float(f"{whole}.{rest}")
    if mark is None:
        # Fourteen digits are a date and time, as in 20240321191800.
        return _in_seconds(int(whole)) if int(whole) >= MIN_EPOCH and len(whole) != 14 else None
    if len(rest) == 9 or (int(whole) >= MIN_EPOCH and len(rest) < 9):
        return int(whole) + int(rest) / 1e9
    return None


def _in_seconds(stamp: float) -> float:
    """Times since 1970 show their unit by their size: ns, us, ms or s."""
    return next((stamp / unit for unit in (1e9, 1e6, 1e3) if stamp >= MIN_EPOCH * unit), stamp)
