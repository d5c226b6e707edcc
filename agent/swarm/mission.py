"""What a team lives through. The simulator and the launcher of real daemons both play one."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from agent.config.perception import PerceptionSettings
from agent.formats.kept_scans import KeptScans
from agent.formats.scan import Scan
from protocol.team.inputs import Input
from protocol.team.settings import Settings
from protocol.team.status import Estimate, Status


@dataclass(frozen=True)
class Radio:
    loss: float = 0.0
    """The share of packets lost."""
    delay: float = 0.001
    """Seconds."""
    bandwidth: float | None = None
    """Bytes a second, from one robot to another."""


@dataclass(frozen=True)
class Crash:
    robot: str
    at: float
    seconds: float
    """How long it stays down. Its input waits, and is fed when it is back."""


@dataclass(frozen=True)
class Mission:
    """It ends when all input is fed, the robots in range are linked, and every robot is settled.

    Two robots are in range while the last `Range` that each was fed for the other is within its
    `settings.link.max_range`, which is always set.
    """

    settings: dict[str, Settings]
    """For each robot, lowest name first."""
    inputs: dict[str, list[tuple[float, Input]]]
    """For each robot, in order, with the second at which it is fed. Times are those of the run:
    a replay's speed is already in them."""
    held: bool = False
    """Nothing is solved until the input of time 0 is fed, and the robots in range have linked
    and have sent each other their measurements."""
    radio: Radio = field(default_factory=Radio)
    crashes: tuple[Crash, ...] = ()
    perception: dict[str, PerceptionSettings] = field(default_factory=dict)
    """For robots that find their sightings in a folder of frames."""
    scans: dict[str, Callable[[], Iterator[tuple[float, Scan]]]] = field(default_factory=dict)
    """As `inputs`, but read as they are due, since a log may not fit in memory."""


@dataclass(frozen=True)
class Ending:
    """What a run leaves. Totals count through crashes, as far as they were seen."""

    statuses: dict[str, Status]
    estimates: dict[str, Estimate]
    settled: bool
    """False if the run was cut off at its time limit."""
    scans: dict[str, list[KeptScans]] = field(default_factory=dict)
    unmatched: dict[str, int] = field(default_factory=dict)
    """How many of each robot's scans were."""


def all_settled(
    mission: Mission, ranges: Mapping[tuple[str, str], float], statuses: Mapping[str, Status]
) -> bool:
    """Whether all robots are up and settled, and those in range are linked.

    `ranges` holds the metres that each robot was last fed for each other.
    """
    if len(statuses) < len(mission.settings) or not all(each.settled for each in statuses.values()):
        return False
    near = {
        (name, peer)
        for (name, peer), metres in ranges.items()
        if metres <= (mission.settings[name].link.max_range or math.inf)
    }
    linked = {
        (name, each.name)
        for name, status in statuses.items()
        for each in status.neighbours
        if each.linked
    }
    return all((name, peer) in linked for name, peer in near if (peer, name) in near)
