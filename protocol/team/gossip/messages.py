"""The stream `measurements`. Its first message also lists the sender's other streams, because a
released daemon skips a further element but refuses a further message."""

import numpy as np

from protocol.graph.factors.relative_pose import RelativePoses
from protocol.team.inputs import MAX_COORDINATE, MAX_WEIGHT, MIN_WEIGHT
from protocol.team.link.streams import Abilities, Stream, Word
from protocol.team.link.wire import Count, Refused, Tagged

FIRST_VERSION = "0.1.0"
FIRST_ABILITIES = ("epochs/e2cf9de6",)
"""That release tells neither, so these stand for a neighbour's silence."""
_QUATERNION_SLACK = 0.2
"""On its length. Twice what an input may be off by, so that no robot's own input is refused."""


class Have(Tagged, frozen=True, tag=10):
    """Opens a link: what the sender holds of the receiver's measurements, and what it can do."""

    count: Count
    digest: bytes
    version: Word = FIRST_VERSION
    abilities: Abilities = FIRST_ABILITIES


class Share(Tagged, frozen=True, tag=11):
    """Measurements that the sender made to the receiver."""

    start: Count
    total: Count
    records: bytes
    """Of relative poses, one after another, with no tags."""


def checked_records(data: bytes, of_objects: bool = False) -> list[bytes]:
    size = RelativePoses.RECORD.itemsize
    if len(data) % size:
        raise Refused("malformed")
    records = np.frombuffer(data, RelativePoses.RECORD)
    weights = np.stack([records["kappa"], records["tau"]])
    flags = np.frombuffer(data, np.uint8).reshape(-1, size)[:, -2:]
    if not (
        (np.abs(records["pose"]) <= MAX_COORDINATE).all()
        and (abs(np.linalg.norm(records["pose"][:, 3:], axis=1) - 1) < _QUATERNION_SLACK).all()
        and ((weights >= MIN_WEIGHT) & (weights <= MAX_WEIGHT)).all()
        and ((np.stack([records["source"], records["target"]]) < 0) == of_objects).all()
        and (flags <= 1).all()
    ):
        raise Refused("malformed")
    return [data[start : start + size] for start in range(0, len(data), size)]


MEASUREMENTS = Stream("measurements", "1", (Have, Share), bare=True, implied=True)
