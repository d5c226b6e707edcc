"""Puts a solved condensed graph into a frame, and tells others where that frame lies.

Summaries hold only relative poses. One robot in each component holds it in place, and publishes the
pose of one separator. The others move the component onto that anchor. That robot is the one whose
established frame has the most followers, or else the lowest name.

A robot that is away cannot hear of a change. So the anchor stands still while a neighbour is away,
and a frame is established once a follower has left with it.
"""

from collections.abc import Container, Mapping
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.keys import name_order
from protocol.solver.local.components import first_of_each
from protocol.solver.local.motion import pack, unpack
from protocol.team.condensed.layout import Layout
from protocol.team.condensed.solution import Solution
from protocol.team.condensed.summary import Summary
from protocol.team.gossip.items import Anchor

_MOST_HOPS = 32
"""Robots that follow each other in a circle, once their frame has gone, stop at this count."""
_UNMOVED = 1e-9
"""Metres and radians. All robots must use the same anchor, so it is sent for any real change."""

_Rank = tuple[int, tuple[str, str]]


@dataclass(frozen=True)
class Placement:
    frame: str
    poses: Floats
    in_frame: Mask
    """The rows that are joined to the robot's own."""
    anchors: list[Anchor]
    """To publish."""


def place(
    solution: Solution,
    summaries: Mapping[str, Summary],
    own: Summary,
    unjoined_frame: str,
    away: frozenset[str],
) -> Placement:
    """`summaries` have the newest anchors. `unjoined_frame` is the robot's where none applies."""
    layout, graph, members = solution.layout, solution.layout.graph, solution.members
    component = graph.components(solution.used)
    followers = _followers(solution, summaries, own, away)
    offered = [
        (layout.span(name).start + int(row), anchor)
        for name in members
        if name != layout.name
        for anchor in summaries[name].anchors
        if _applies(anchor, name, _rank(followers, layout.name), members)
        for row in np.flatnonzero(graph.ids[layout.span(name)] == anchor.separator)
    ]
    offered.sort(key=lambda each: (_rank(each[1].followers, each[1].frame), each[1].hops))
    frame = unjoined_frame
    if offered:
        frame, followers = offered[0][1].frame, offered[0][1].followers
    followed = {int(component[row]): (row, anchor) for row, anchor in reversed(offered)}
    separators = np.flatnonzero(layout.separators)
    published = {
        int(component[row]): (row, anchor)
        for anchor in own.anchors
        for row in separators[graph.ids[separators] == anchor.separator].tolist()
    }
    standing = {
        label: (row, anchor)
        for label, (row, anchor) in published.items()
        if (anchor.frame, anchor.hops) == (frame, 0)
        and frame == layout.snapshot.solved.frame
        and not away.isdisjoint(_others(layout, component == label))
    }
    poses = _moved(solution, component, standing | followed, frame)

    # Where not all is relayed, a robot may hear of the frame only through this one.
    passes_on = not all(summaries.get(name, own).relay for name in members)
    established, anchors = frame == layout.name and followers > 0, []
    for first in separators[first_of_each(component[separators])].tolist():
        # It keeps its separator: a copy that stops halfway may lack a new one.
        row, before = published.get(component[first], (first, None))
        others = _others(layout, component == component[row])
        _, leader = followed.get(component[row], (0, None))
        # Before any summary has come, the lowest name around tells its frame at once.
        rivals = map(name_order, others or layout.snapshot.shared)
        lowest = all(name_order(layout.name) < each for each in rivals)
        if leader is None and (established or lowest):
            hops = 0
        elif passes_on and others:
            hops = leader.hops + 1 if leader else 1
        else:
            continue
        vector = tuple(pack(poses[row, None], planar=False)[0].tolist())
        told = followers if established or hops else 0
        anchors.append(
            _unless_moved(before, Anchor(0, int(graph.ids[row]), frame, hops, vector, told))
        )
    return Placement(frame, poses, np.isin(component, component[graph.owner == 0]), anchors)


def _followers(
    solution: Solution, summaries: Mapping[str, Summary], own: Summary, away: frozenset[str]
) -> int:
    """Of the robot's own frame, if it is established. The count only grows while others are joined,
    so two robots never both give way."""
    me, others = solution.layout.name, set(solution.members) - {solution.layout.name}
    if solution.layout.snapshot.solved.frame != me or not others:
        return 0
    told = max((each.followers for each in own.anchors if each.frame == me), default=0)
    following = {name for name in others if summaries[name].follows(me)}
    return max(told, len(following)) if told or following & away else 0


def _rank(followers: int, name: str) -> _Rank:
    """The least stands."""
    return -followers, name_order(name)


def _others(layout: Layout, rows: Mask) -> list[str]:
    return [layout.robots[each] for each in np.unique(layout.graph.owner[rows]) if each]


def _moved(
    solution: Solution, component: Ints, followed: Mapping[int, tuple[int, Anchor]], frame: str
) -> Floats:
    """Each component onto its anchor, or else with the robot's first keyframe there held still."""
    layout, poses, before = solution.layout, solution.poses, solution.layout.own_poses
    moves = pose.identity(int(component.max()) + 1)
    for label, (row, anchor) in followed.items():
        moves[label] = unpack(np.array([anchor.pose]))[0] @ pose.inverse(poses[row])
    keyframes_first = np.argsort(layout.graph.ids[: len(before)] < 0, kind="stable")
    first = keyframes_first[first_of_each(component[keyframes_first])]
    follows = np.isin(component[first], list(followed))
    if frame != layout.snapshot.solved.frame and follows.any():
        # The robot's other pieces go along into the new frame.
        row = first[follows][0]
        before = moves[component[row]] @ poses[row] @ pose.inverse(before[row]) @ before
    held = first[~follows]
    moves[component[held]] = before[held] @ pose.inverse(poses[held])
    poses = moves[component] @ poses
    poses[held] = before[held]
    return poses


def _applies(anchor: Anchor, robot: str, mine: _Rank, members: Container[str]) -> bool:
    if not anchor.hops:
        return _rank(anchor.followers, robot) < mine
    unheard = anchor.frame not in members or anchor.frame == robot
    return unheard and _rank(anchor.followers, anchor.frame) < mine and anchor.hops < _MOST_HOPS


def _unless_moved(before: Anchor | None, anchor: Anchor) -> Anchor:
    if before is None or np.abs(np.subtract(before.pose, anchor.pose)).max() > _UNMOVED:
        return anchor
    return replace(anchor, pose=before.pose)
