"""Notices where odometry has broken off, though the front end did not say so.

A step is judged by the robot's own recent steps, so a trajectory may be as sparse as it likes.
"""

import math
from typing import NamedTuple

from protocol.team.memory.odometry import Stride, Track, Vector
from protocol.team.settings import OdometrySettings
from protocol.team.status import SessionCause

_LEAST_JUMP = 1.0
"""Metres. A smaller one is a slip, which loop closures can outvote."""
_FEWEST_STRIDES = 3
"""Fewer tell little of how the robot drives."""
_JUMP, _RETURN, _EXACT_RETURN = 4.0, 2.0, 1.5
"""Times the longest recent step. The likelier a restart is from where a step ends, the less."""
_UNTIMED_JUMP = 10.0
"""The same, where no stamps tell a jump from a gap."""
_SPEED_MARGIN, _EXACT_SPEED_MARGIN = 2.0, 5.0
"""Times the fastest recent speed: for a long step, and for a short one, whose stamps may jitter."""
_TOO_FAST = 100.0
"""Metres a second, for a robot whose own speed is not known yet."""
_SAME = 1e-9
_ALIKE = 3.0
"""The greatest ratio of two steps that are of one pace."""
_ORIGIN = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


class Break(NamedTuple):
    cause: SessionCause
    assumed: bool = False
    """The step is still the best guess, until loop closures outvote it."""


def find_break(
    track: Track, stride: Stride, after: Vector, settings: OdometrySettings
) -> Break | None:
    """Of a stride that ends at the pose `after`."""
    back = stride.seconds is not None and stride.seconds < 0
    starts = _ORIGIN, track.session_start or _ORIGIN
    exact = any(math.dist(after, each) < _SAME for each in starts)
    if exact and back:
        return Break("origin")
    if stride.metres < _LEAST_JUMP and not exact:
        return Break("clock", assumed=True) if back else None
    longest = max((each.metres for each in track.strides), default=0.0)
    known = len(track.strides) >= _FEWEST_STRIDES
    fastest = max(each.speed for each in track.strides) if known else _TOO_FAST / _SPEED_MARGIN
    if back:
        return Break("clock", assumed=stride.metres <= _RETURN * longest)
    if exact and track.strides and stride.metres > _EXACT_RETURN * longest:
        return Break("origin")
    if exact and known and _is_sudden(track, stride, fastest, settings):
        return Break("origin")
    if stride.metres < _LEAST_JUMP:
        return None
    reach = max(longest, settings.keyframe_distance)
    near = any(math.dist(after[:3], each[:3]) <= reach for each in starts)
    if known and near and stride.metres > _RETURN * reach:
        return Break("origin")
    if stride.metres <= _JUMP * longest:
        return None
    untimed = known and not stride.speed * fastest
    if (
        stride.metres > _UNTIMED_JUMP * longest
        if untimed
        else stride.speed > _SPEED_MARGIN * fastest
    ):
        return Break("jump")
    return Break("gap", assumed=True) if known else None


def _is_sudden(track: Track, stride: Stride, fastest: float, settings: OdometrySettings) -> bool:
    sharpest = max(math.radians(settings.keyframe_angle), *track.turns)
    return (
        stride.radians > _EXACT_RETURN * sharpest
        or stride.speed > _EXACT_SPEED_MARGIN * fastest > 0
    )


def is_a_new_pace(track: Track, first: Vector, second: Vector, third: Vector, speed: float) -> bool:
    """Whether a long step from the first pose is followed by one like it, at that speed, and so
    was no jump. An estimator that diverges takes such steps too, but faster than a robot can."""
    if len(track.strides) >= _FEWEST_STRIDES and speed > _TOO_FAST / _SPEED_MARGIN:
        return False
    steps = [math.dist(one[:3], other[:3]) for one, other in ((first, second), (second, third))]
    onward = math.dist(first[:3], third[:3]) > steps[0]
    return onward and max(steps) <= _ALIKE * min(steps) and math.dist(third, _ORIGIN) > _LEAST_JUMP
