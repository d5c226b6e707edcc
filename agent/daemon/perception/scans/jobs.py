"""What a robot and its scan matcher say to each other."""

from msgspec import Struct

from agent.formats.scan import Scan
from protocol.team.inputs import MatchedKeyframe, Measurement, PoseVector
from protocol.team.places.messages import Answer, Descriptor, News, Position, Question


class Start(Struct, frozen=True):
    folder: str
    mount: PoseVector | None
    keyframes: tuple[int, int]
    """The range of those that the robot has from scans."""


class Started(Struct, frozen=True):
    """What the matcher's store holds."""

    descriptors: list[Descriptor] = []
    held: dict[str, Position] = {}
    problem: str | None = None
    """Why it cannot work."""


class ScanJob(Struct, frozen=True):
    scans: list[Scan] = []
    news: list[tuple[str, News]] = []
    solution: tuple[bytes, bytes, bytes] | None = None
    """The arrays of a `Solution`."""
    paused: bool = False
    """Scans have stopped coming."""
    odometry_is_fed: bool = False


class ScanResult(Struct):
    keyframes: list[MatchedKeyframe] = []
    closures: list[Measurement] = []
    latest: tuple[float, PoseVector] | None = None
    """The last scan's stamp, and the body then in the coordinates of the keyframes' odometry."""
    descriptors: list[Descriptor] = []
    messages: list[tuple[str, Question | Answer]] = []
    unmatched: int = 0
    refusals: list[str] = []
    warning: str | None = None
    """What is wrong with the scans now."""
    problem: str | None = None
    """Why the matcher cannot go on."""
    places: int = 0
    busy: bool = False
    """It has more to search, and wants another job."""
