"""What a robot says about itself. Plain data, which the control socket passes on as JSON."""

from collections import Counter
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import astuple

Variable = tuple[str, int]
"""A robot's name and an id."""
SessionCause = Literal[
    "start", "announced", "reset", "origin", "jump", "gap", "clock", "retraction", "unmatched"
]


class NeighbourStatus(Struct, frozen=True):
    name: str
    linked: bool
    reason: str
    """Why it is or is not linked, in words."""
    measurements: int
    """Shared with it."""
    bytes_sent: int
    bytes_received: int
    version: str | None = None
    """Of its Covey, while it is linked."""


class RendezvousStatus(Struct, frozen=True):
    epoch: str
    members: tuple[str, ...]
    """Empty while it forms. The first coordinates."""
    method: str
    stage: str
    round: int
    change: float | None


class SolveStatus(Struct, frozen=True):
    epoch: str
    members: tuple[str, ...]
    method: str
    result: Literal["converged", "stalled", "diverged", "out of budget"]
    rounds: int
    reductions: int
    cost: float | None
    """Of the whole rendezvous, over the measurements it used."""
    seconds: float
    seconds_ago: float = 0.0


class Totals(Struct):
    """Counts since the robot started."""

    epochs: int = 0
    rounds: int = 0
    reductions: int = 0
    led_epochs: int = 0
    led_rounds: int = 0
    led_reductions: int = 0
    """Of the epochs with others that it coordinated: a team's sum counts each epoch once."""
    bytes_sent: int = 0
    bytes_received: int = 0
    summaries: int = 0
    """Versions of its summary that it published. Each is also one of `rounds`."""
    bytes_by_purpose: dict[str, int] = {}
    """Of `bytes_sent`: each stream's messages, `relayed` for others' summaries, and `link` for
    heartbeats, headers and repeats."""

    def __add__(self, other: "Totals") -> "Totals":
        *counts, purposes = zip(astuple(self), astuple(other), strict=True)
        sums: list[Any] = [*map(sum, counts), dict(sum(map(Counter, purposes), Counter()))]
        return Totals(*sums)


class SummaryStatus(Struct, frozen=True):
    robot: str
    version: int
    age: float | None
    """Seconds since its robot published it; None if a restart has lost that."""


class SessionStatus(Struct, frozen=True):
    number: int
    first_keyframe: int
    cause: str
    """Why it began: a `SessionCause`."""
    frame: str
    retracted: bool


class SetAside(Struct, frozen=True):
    robot: str
    """The one that has lost its store, or is retired."""
    cause: str
    measurements: int
    """Of those that this robot holds."""


class Status(Struct, frozen=True):
    robot: str
    frame: str
    keyframes: int
    objects: int
    measurements: int
    waiting_inputs: int
    """Inputs that name a keyframe not yet known."""
    rejected: int
    unverified: int
    neighbours: tuple[NeighbourStatus, ...]
    rendezvous: RendezvousStatus | None
    last_solve: SolveStatus | None
    settled: bool
    """Nothing is left to send or to solve with the neighbours linked now."""
    waiting_for: tuple[str, ...]
    totals: Totals
    dropped: dict[str, int]
    """Messages refused, by cause."""
    failures: tuple[str, ...] = ()
    """Epochs that keep failing or cannot run, each with its cause, in words."""
    method: str = "accelerated"
    """The one in use now."""
    method_reason: str | None = None
    """Why that is not `condensed`, in words, unless the config names it."""
    summaries: tuple[SummaryStatus, ...] = ()
    """Those that the robot holds, its own too."""
    slipped: tuple[tuple[int, int], ...] = ()
    """Where loop closures have outvoted its odometry: the keyframes between which it slipped."""
    localised: bool = True
    """Whether the robot knows where it is in `frame`."""
    anchored: bool = False
    """Whether `frame` has a site's coordinates."""
    sessions: tuple[SessionStatus, ...] = ()
    """The newest mapping sessions."""
    retracted: int = 0
    set_aside: tuple[SetAside, ...] = ()
    marginalised: int = 0
    """Keyframes that have left the graph, and are not among `keyframes`."""
    warnings: tuple[str, ...] = ()


class FrameChange(Struct, frozen=True):
    number: int
    """Counts from 1 since the robot started."""
    old: str
    new: str
    new_T_old: tuple[float, ...] | None
    """Takes old coordinates to new ones. None when a mapping session begins in an unknown place."""


class CurrentPose(Struct, frozen=True):
    """Where the robot is now. Poses are x, y, z, qx, qy, qz, qw."""

    frame: str
    stamp: float | None
    frame_T_body: tuple[float, ...]
    frame_T_odometry: tuple[float, ...] | None
    """The correction; None until an odometry pose has been fed."""
    keyframe: int
    """The newest keyframe."""
    keyframe_stamp: float | None
    localised: bool = True
    """Whether `frame` is that of the robot's map, and its place there is confirmed."""
    session: int = 0
    frame_changes: tuple[FrameChange, ...] = ()
    """For a subscriber: those since its last pose."""


class MapWaypoint(Struct, frozen=True):
    name: str
    keyframe: int
    frame: str | None
    pose: tuple[float, ...] | None
    """Both are None while its keyframe is unknown, or retracted."""


class Residual(Struct, frozen=True):
    """How far a measurement is from the estimate."""

    id: str
    """The same on both robots that hold it."""
    source: Variable
    target: Variable
    verdict: str
    """As in an estimate, or `retracted`."""
    cost: float | None
    metres: float | None
    degrees: float | None
    """All are None unless both ends are known in one frame."""


class MapObject(Struct, frozen=True):
    id: int
    label: str
    pose: tuple[float, ...]
    sightings: int
    same_as: tuple[Variable, ...] = ()
    """The neighbours' objects that it is matched with."""


class MapMeasurement(Struct, frozen=True, array_like=True, gc=False):
    source: Variable
    target: Variable
    pose: tuple[float, ...]
    kappa: float
    tau: float
    verdict: Literal["trusted", "accepted", "unverified", "rejected", "waiting"]


class MapPose(Struct, frozen=True, array_like=True, gc=False):
    id: int
    stamp: float | None
    pose: tuple[float, ...]


class Estimate(Struct, frozen=True):
    """All that one robot knows of the map, in its frame."""

    robot: str
    frame: str
    planar: bool
    keyframes: list[MapPose]
    """By ascending id."""
    separators: dict[str, list[MapPose]]
    """Each neighbour's, as last heard."""
    measurements: list[MapMeasurement]
    objects: list[MapObject]
    unplaced: list[tuple[int, int, str]] = []
    """The keyframes that are not in `frame`: the first and last id of each run, and its frame."""
