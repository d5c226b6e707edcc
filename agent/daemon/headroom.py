"""How much memory the daemon uses, and how much more it may have. Linux tells; others do not."""

import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from agent.control.api import MemoryStatus

_MARGIN = 0.5
"""Of the most that it has used. A map grows by that in half the time that it has taken so far."""


def memory_status(root: Path = Path("/")) -> MemoryStatus | None:
    try:
        own, machine = _sizes(root / "proc/self/status"), _sizes(root / "proc/meminfo")
        left = [machine["MemAvailable"], *(each - own["VmRSS"] for each in _cgroup_limits(root))]
        if (most := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            left.append(most - own["VmSize"])
        return MemoryStatus(own["VmRSS"], own["VmHWM"], max(min(left), 0))
    except (OSError, KeyError):
        return None


def memory_warnings(memory: MemoryStatus | None, limited: bool) -> Iterator[str]:
    # A solve takes the peak again, however little is in use between two.
    if memory and memory.available - (memory.peak - memory.used) < _MARGIN * memory.peak:
        yield (
            f"memory is running out: the daemon needs {memory.peak / 1e6:,.0f} MB, and can have "
            f"{(memory.used + memory.available) / 1e6:,.0f} MB; "
            f"{'lower' if limited else 'set'} map.max_keyframes and restart it"
        )


def _sizes(path: Path) -> dict[str, int]:
    fields = (line.split() for line in path.read_text(errors="replace").splitlines())
    return {each[0].rstrip(":"): 1024 * int(each[1]) for each in fields if each[2:] == ["kB"]}


def _cgroup_limits(root: Path) -> Iterator[int]:
    """systemd's `MemoryMax` and a container's limit, in either version of cgroups."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for each in Path(group), *Path(group).parents:
                with suppress(OSError, ValueError):
                    folder = root / "sys/fs/cgroup" / controllers / each.relative_to("/")
                    yield int((folder / name).read_text())
