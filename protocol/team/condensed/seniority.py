"""Which of two frames stands when they merge.

A frame that is pinned to a site stands, and of two the later pin. Then comes the one that has been
in use for much longer, then the one with more robots, and last the lowest name. Robots that start
together have none of these claims until they have come to rest, so they take the lowest name's.

A robot that follows a frame has a claim just below its holder's. So it gives way to the holder, but
takes the frame over, coordinates and all, if that robot loses its store or is retired.
"""

import math

from msgspec.structs import replace

from protocol.graph.keys import name_order
from protocol.team.gossip.items import Anchor
from protocol.team.limits import MAX_ROBOTS
from protocol.team.memory.solved import Claim

ESTABLISHED_SECONDS = 600.0
"""A lone robot's frame is established after this long: more than a team takes to boot."""
GATHERING_SECONDS = 5.0
"""A new frame waits so long for a lower name that it knows of: robots that start together do not
all link at once."""
_AGE_RATIO = 4.0
"""Ages count only in steps of this, so they seldom need to be told again."""
_PER_STEP = 4 * MAX_ROBOTS
"""A step of age outweighs any number of robots, which count two each."""

Rank = tuple[int, int, tuple[str, str]]
"""The least stands."""


def rank(claim: Claim | Anchor, robot: str) -> Rank:
    return -claim.site, -claim.seniority, name_order(robot)


def own_claim(claim: Claim, robot: str) -> Claim:
    """What it has if it follows nobody."""
    if claim.frame == robot:
        return claim
    return replace(claim, frame=robot, seniority=max(claim.seniority - 1, 0))


def grown(claim: Claim, followers: int, may_establish: bool) -> Claim:
    """Seniority never falls while a robot holds a frame, so two robots never both give way."""
    steps = 0
    if claim.age >= ESTABLISHED_SECONDS:
        steps = 1 + int(math.log(claim.age / ESTABLISHED_SECONDS, _AGE_RATIO))
    if not (steps or claim.seniority or (followers and may_establish)):
        return claim
    steps = max(steps, claim.seniority // _PER_STEP)
    return replace(claim, seniority=max(claim.seniority, steps * _PER_STEP + 2 * (followers + 1)))


def following(anchor: Anchor, keyframe: int) -> Claim:
    steps = min(anchor.seniority // _PER_STEP, 32)
    age = ESTABLISHED_SECONDS * _AGE_RATIO ** (steps - 1) if steps else 0.0
    return Claim(keyframe, anchor.frame, anchor.site, anchor.seniority, age)
