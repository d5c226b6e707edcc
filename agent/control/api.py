"""The lines of the control socket, and their limits. docs/control-api.md describes them."""

from typing import Annotated, Generic, Literal, TypeVar

from msgspec import DecodeError, Meta, Raw, Struct
from msgspec.json import Decoder

from agent.formats.rgbd import MAX_IMAGE_BYTES, Images
from agent.formats.scan import Scan
from protocol.graph.errors import BadInput
from protocol.graph.keys import MAX_ID, KeyframeId, Name
from protocol.team.inputs import Input, Label, PoseVector, check_pose
from protocol.team.status import Status

API_VERSION = 1
MAX_LINE = 2**20  # Bounds what one connection makes the daemon buffer.
MAX_IMAGES_LINE = 2 * (MAX_IMAGE_BYTES * 4 // 3) + MAX_LINE
IMAGES_LINE_SECONDS = 10  # A client that stalls in a long line holds up others' frames.
MAX_BATCH = 1000  # Inputs. One commit serves them all, and the reply stays short.
MAX_CONNECTIONS = 64  # Each may buffer a line.
MAX_RESIDUALS = 10_000  # Of each verdict, in one reply.
MARGINALISED_A_REPLY = 500  # About: reading them holds the daemon up for some 20 ms.
SCAN_BYTES_A_REPLY = 2**20  # About.
BACKUP_BYTES_A_LINE = 2**18
_MAX_CAUSE = 200  # Characters: an error may quote the input.

Result = TypeVar("Result")
WorkerState = Literal["off", "starting", "running", "failed"]


class _Request(Struct, frozen=True, tag_field="type", forbid_unknown_fields=True):
    pass


class Feed(_Request, frozen=True, tag="feed"):
    inputs: Annotated[list[Raw], Meta(max_length=MAX_BATCH)]
    """Decoded one by one, so that a bad one is refused alone."""


class Offer(_Request, frozen=True, tag="images"):
    images: Images


class OfferScan(_Request, frozen=True, tag="scan"):
    scan: Scan
    wait: bool = False
    """Hold the reply until there is room for it, so that none is skipped."""


class GetStatus(_Request, frozen=True, tag="status"):
    pass


class GetPose(_Request, frozen=True, tag="pose"):
    pass


class GetEstimate(_Request, frozen=True, tag="estimate"):
    pass


class Subscribe(_Request, frozen=True, tag="subscribe"):
    pass


class Release(_Request, frozen=True, tag="release"):
    pass


class GetWaypoints(_Request, frozen=True, tag="waypoints"):
    name: Label | None = None


class GetResiduals(_Request, frozen=True, tag="residuals"):
    count: Annotated[int, Meta(ge=1, le=MAX_RESIDUALS)] = 20


class GetMarginalised(_Request, frozen=True, tag="marginalised"):
    after: Annotated[int, Meta(ge=-1, le=MAX_ID)] = -1


class GetScans(_Request, frozen=True, tag="kept_scans"):
    after: Annotated[int, Meta(ge=-1, le=MAX_ID)] = -1
    poses: bool = False


class Anchor(_Request, frozen=True, tag="anchor"):
    pose: PoseVector
    keyframe: KeyframeId | None = None

    def __post_init__(self) -> None:
        check_pose(self.pose)


class Retract(_Request, frozen=True, tag="retract"):
    measurement: Label | None = None
    session: Annotated[int, Meta(ge=0, le=2**31)] | None = None
    undo: bool = False

    def __post_init__(self) -> None:
        if (self.measurement is None) == (self.session is None):
            raise ValueError("name either a `measurement` or a `session`")


class Retire(_Request, frozen=True, tag="retire"):
    robot: Name
    undo: bool = False


class Backup(_Request, frozen=True, tag="backup"):
    pass


Query = GetStatus | GetPose | GetEstimate | GetWaypoints | GetResiduals | GetMarginalised
Operation = Anchor | Retract | Retire
Command = Feed | Offer | OfferScan | Subscribe | Release | Backup | GetScans | Query | Operation
Request = Input | Command


class Reply(Struct, Generic[Result], frozen=True, omit_defaults=True):
    ok: bool
    result: Result | None = None
    error: str | None = None


class Greeting(Struct, frozen=True):
    """The result in the first line that a daemon sends."""

    api: int
    robot: str


class Refusal(Struct, frozen=True):
    index: int
    """Of the input, counted from 0."""
    cause: str


class PerceptionStatus(Struct, frozen=True):
    state: WorkerState
    """Off until the config names models or frames, or a frame is sent."""
    message: str | None = None
    """What is wrong now, and how to mend it."""
    frames: int = 0
    """Looked at."""
    waiting: int = 0
    """Offered or due, and not finished yet."""
    skipped: int = 0
    refused: int = 0
    sightings: int = 0
    restarts: int = 0


class ScanStatus(Struct, frozen=True):
    """Counts are since the daemon started, but for `places`."""

    state: WorkerState = "off"
    """Off until the robot has had a scan."""
    shared: bool = False
    """Whether descriptors and local maps may leave the robot."""
    message: str | None = None
    scans: int = 0
    waiting: int = 0
    searching: bool = False
    skipped: int = 0
    refused: int = 0
    unmatched: int = 0
    """Empty, or not like the map: their poses are the odometry's, or a guess."""
    places: int = 0
    closures: int = 0
    restarts: int = 0


class MemoryStatus(Struct, frozen=True):
    """In bytes."""

    used: int
    peak: int
    available: int
    """Beyond what is used: the least that the machine and the daemon's limits leave."""


class DaemonStatus(Status, frozen=True, kw_only=True):
    """The robot's status, and what only its daemon knows."""

    team: str
    uptime: float
    store: str
    perception_folder: str
    models: str | None
    perception: PerceptionStatus
    memory: MemoryStatus | None = None
    scans: ScanStatus = ScanStatus()


def decode(decoder: Decoder[Result], text: bytes | bytearray | Raw) -> Result:
    """Raises BadInput, with a cause that is short however long the text."""
    try:
        return decoder.decode(text)
    except RecursionError:
        raise BadInput("it is nested too deeply") from None
    except UnicodeDecodeError:
        raise BadInput("it is not UTF-8") from None
    except DecodeError as error:
        raise BadInput(str(error)[:_MAX_CAUSE]) from None
