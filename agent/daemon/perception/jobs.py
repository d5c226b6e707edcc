"""What the task and its worker process say to each other."""

from msgspec import Struct

from agent.formats.rgbd import Images
from protocol.team.inputs import Sighting

Job = Images | int
"""A client's frame, or the index of one in the `frames` folder."""


class Ready(Struct):
    """The worker's answer to its settings."""

    stamps: list[float]
    """Of the folder's frames."""
    problem: str | None
    """Why it cannot do all that the settings ask."""


class JobResult(Struct):
    """Its answer to a job."""

    sightings: list[Sighting] = []
    scan: bytes | None = None
    """None if the frame was refused."""
    problem: str | None = None
