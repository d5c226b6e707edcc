"""What a front end tells its robot. These are also the JSON lines of the control socket.

A pose is x, y, z, qx, qy, qz, qw, or x, y, yaw for a planar one, in metres and radians.
Stamps are seconds on the front end's own clock, and are never compared between robots.
"""

import math
from typing import Annotated

from msgspec import Meta, Struct

from protocol.graph.keys import KeyframeId, Name
from protocol.graph.symmetry import Symmetry

MAX_COORDINATE = 1e9  # Metres. Float64 still resolves a micrometre there.
MIN_WEIGHT, MAX_WEIGHT = 1e-18, 1e18  # Deviations from MAX_COORDINATE to a nanometre.

PoseVector = Annotated[tuple[float, ...], Meta(max_length=7)]
Weight = Annotated[float, Meta(ge=MIN_WEIGHT, le=MAX_WEIGHT)]
Stamp = Annotated[float, Meta(ge=-1e19, le=1e19)]
Label = Annotated[str, Meta(min_length=1, max_length=64)]


class _Input(
    Struct, frozen=True, tag_field="type", tag=str.lower, forbid_unknown_fields=True,
    omit_defaults=True, gc=False,
):  # fmt: skip
    pass


def check_pose(pose: PoseVector) -> None:
    if len(pose) not in (3, 7):
        raise ValueError(f"`pose` has {len(pose)} numbers, not x y z qx qy qz qw or x y yaw")
    if not math.hypot(*pose) <= MAX_COORDINATE:
        raise ValueError(f"`pose` must be finite, and within {MAX_COORDINATE:g} of the origin")
    if len(pose) == 7 and abs(math.hypot(*pose[3:]) - 1.0) > 0.1:
        raise ValueError(f"the quaternion in `pose` has length {math.hypot(*pose[3:]):.3g}, not 1")


def check_named_pose(field: str, pose: PoseVector | None) -> None:
    """Of one that may be left out."""
    try:
        if pose is not None:
            check_pose(pose)
    except ValueError as error:
        raise ValueError(str(error).replace("`pose`", f"`{field}`")) from None


def full_vector(vector: PoseVector) -> tuple[float, ...]:
    """x, y, z, qx, qy, qz, qw, from that or from x, y, yaw."""
    if len(vector) == 7:
        return tuple(map(float, vector))
    x, y, yaw = vector
    return float(x), float(y), 0.0, 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)


class Odometry(_Input, frozen=True):
    """The body's pose in the odometry's own coordinates. The robot picks keyframes from these."""

    stamp: Stamp
    pose: PoseVector
    reset: bool = False
    """The odometry began anew with this pose, and the body has not moved since the last one."""
    new_session: bool = False
    """The odometry began anew with this pose, in an unknown place."""

    def __post_init__(self) -> None:
        check_pose(self.pose)
        if self.reset and self.new_session:
            raise ValueError("`reset` says that the body has not moved, and `new_session` does not")


class Keyframe(_Input, frozen=True):
    """A keyframe that the front end picked.

    With `pose`, its odometry pose, it is tied to the previous such keyframe by odometry.
    Without, the front end ties it in by measurements.
    """

    id: KeyframeId
    stamp: Stamp | None = None
    pose: PoseVector | None = None
    new_session: bool = False
    """The odometry began anew at this keyframe, in an unknown place."""

    def __post_init__(self) -> None:
        if self.pose is not None:
            check_pose(self.pose)


class Measurement(_Input, frozen=True):
    """The pose of keyframe `target` as seen from keyframe `source`.

    One of the two may be another robot's. Weights left out are those of odometry.
    """

    source: KeyframeId
    target: KeyframeId
    pose: PoseVector
    kappa: Weight | None = None
    tau: Weight | None = None
    source_robot: Name | None = None
    target_robot: Name | None = None
    trusted: bool = False
    copy: Annotated[int, Meta(ge=0, le=2**31)] = 0
    """Equal inputs count once. Number them here if they really are separate measurements."""

    def __post_init__(self) -> None:
        check_pose(self.pose)


class Sighting(_Input, frozen=True):
    """An object's pose as seen from the body: at a keyframe, or at the odometry of a stamp."""

    label: Label
    pose: PoseVector
    keyframe: KeyframeId | None = None
    stamp: Stamp | None = None
    kappa: Weight | None = None
    tau: Weight | None = None
    symmetry: Symmetry | None = None

    def __post_init__(self) -> None:
        check_pose(self.pose)
        if self.keyframe is None and self.stamp is None:
            raise ValueError("a sighting needs `keyframe` or `stamp`")


class Waypoint(_Input, frozen=True):
    """A named pose that moves with a keyframe. Without `keyframe`, that name is removed."""

    name: Label
    keyframe: KeyframeId | None = None
    pose: PoseVector | None = None
    """As seen from the keyframe. Left out, it is the keyframe's own."""

    def __post_init__(self) -> None:
        if self.pose is not None:
            check_pose(self.pose)
            if self.keyframe is None:
                raise ValueError("a waypoint's `pose` is as seen from a `keyframe`: name one")


class Range(_Input, frozen=True):
    """How far a neighbour is. It holds until the next reading."""

    robot: Name
    metres: Annotated[float, Meta(ge=0, le=1e12)]


class Signal(_Input, frozen=True):
    """How strongly a neighbour's radio is heard. It holds until the next reading."""

    robot: Name
    dbm: Annotated[float, Meta(ge=-1000, le=1000)]


class MatchedKeyframe(Struct, frozen=True):
    """One that Covey's own scan matcher made. It is no line of the control socket."""

    id: int
    stamp: float
    odometry: tuple[float, ...] | None
    step: tuple[float, ...] | None
    """From the keyframe before. None if the matcher has nothing to tie it to."""
    kappa: float = 1.0
    tau: float = 1.0
    announced: bool = False
    """The front end said that a new mapping session begins."""
    fed: bool = True
    """`odometry` is the front end's, and no stand-in."""


Input = Odometry | Keyframe | Measurement | Sighting | Waypoint | Range | Signal
