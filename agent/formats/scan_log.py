"""One robot's recorded scans, whatever their format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from agent.formats.scan import Scan


@dataclass(frozen=True)
class ScanLog:
    count: int
    read: Callable[[int, int], Iterator[Scan | str]]
    """Those from one index up to another, in the log's order, without holding all in memory.
    Text is the place and cause of a scan that is refused. Several calls may run side by side."""
    notes: tuple[str, ...] = ()
    """What was suspect or left out, for the user to read."""

    def __iter__(self) -> Iterator[Scan | str]:
        return self.read(0, self.count)

    def part(self, start: int, stop: int) -> "ScanLog":
        return ScanLog(stop - start, lambda first, end: self.read(start + first, start + end))
