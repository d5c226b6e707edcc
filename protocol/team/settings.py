"""One robot's settings. Each struct is also a section of a daemon's config."""

from typing import Annotated

from msgspec import Meta, Struct

from protocol.solver.settings import SolverSettings
from protocol.team.inputs import PoseVector, Weight, check_named_pose


class LinkSettings(Struct, frozen=True, forbid_unknown_fields=True):
    max_range: Annotated[
        Annotated[float, Meta(gt=0, le=1e12)] | None,
        Meta(description="Link only within this many metres, as fed; unlink 10% beyond."),
    ] = None
    min_signal: Annotated[
        Annotated[float, Meta(ge=-1000, le=1000)] | None,
        Meta(description="Link only at this many dBm or more, as fed; unlink 3 dB below."),
    ] = None
    timeout: Annotated[
        float, Meta(ge=2, le=3600, description="Seconds of silence that end a link.")
    ] = 5.0


class RendezvousSettings(Struct, frozen=True, forbid_unknown_fields=True):
    byte_budget: Annotated[
        Annotated[int, Meta(ge=1024, lt=2**62)] | None,
        Meta(description="The most bytes a robot sends in a meeting or epoch. The smallest holds."),
    ] = None
    interval: Annotated[
        float,
        Meta(ge=0, le=86400, description="Seconds of rest before the next solve of something new."),
    ] = 1.0


class OdometrySettings(Struct, frozen=True, forbid_unknown_fields=True):
    keyframe_distance: Annotated[
        float, Meta(gt=0, le=1e9, description="Metres moved that make a keyframe.")
    ] = 0.5
    keyframe_angle: Annotated[
        float, Meta(gt=0, le=180, description="Degrees turned that make a keyframe.")
    ] = 20.0
    kappa: Annotated[
        Weight, Meta(description="Rotation weight between keyframes: 1 / (2 sigma^2), in radians.")
    ] = 5000.0
    tau: Annotated[
        Weight, Meta(description="Translation weight between keyframes: 1 / sigma^2, in metres.")
    ] = 2500.0


class ObjectSettings(Struct, frozen=True, forbid_unknown_fields=True):
    share: Annotated[
        tuple[str, ...] | None,
        Meta(description="The labels that neighbours are told of. Left out, all are."),
    ] = None
    start: Annotated[
        PoseVector | None,
        Meta(
            description="The first keyframe's pose in coordinates that the team has in common, "
            "as x y yaw or x y z qx qy qz qw. It helps to match objects, and is never solved with."
        ),
    ] = None

    def __post_init__(self) -> None:
        check_named_pose("start", self.start)


class ScanSettings(Struct, frozen=True, forbid_unknown_fields=True):
    share: Annotated[
        bool, Meta(description="Exchange places with neighbours, so that scans can merge the maps.")
    ] = False
    mount: Annotated[
        PoseVector | None,
        Meta(description="The lidar on the body, for scans that bring no mount of their own."),
    ] = None

    def __post_init__(self) -> None:
        check_named_pose("mount", self.mount)


class MapSettings(Struct, frozen=True, forbid_unknown_fields=True):
    max_keyframes: Annotated[
        Annotated[int, Meta(ge=200, lt=2**31)] | None,
        Meta(description="Past this many, old keyframes are marginalised. Left out, none are."),
    ] = None


class Settings(Struct, frozen=True):
    solver: SolverSettings = SolverSettings()
    link: LinkSettings = LinkSettings()
    rendezvous: RendezvousSettings = RendezvousSettings()
    odometry: OdometrySettings = OdometrySettings()
    objects: ObjectSettings = ObjectSettings()
    map: MapSettings = MapSettings()
    scans: ScanSettings = ScanSettings()
