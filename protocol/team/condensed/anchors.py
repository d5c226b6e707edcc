"""Puts a solved condensed graph into a frame, and tells others where that frame lies.

Summaries hold only relative poses. The lowest name in each component holds its first keyframe there
in place, and publishes the pose of one separator. The others move the component onto that anchor.
"""

from collections.abc import Container, Mapping
from dataclasses import dataclass

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.keys import name_order
from protocol.solver.local.components import first_of_each
from protocol.solver.local.motion import pack, unpack
from protocol.team.condensed.solution import Solution
from protocol.team.condensed.summary import Summary
from protocol.team.gossip.items import Anchor

_MOST_HOPS = 32
"""Robots that follow each other in a circle, once their frame has gone, stop at this count."""
_UNMOVED = 1e-9
"""Metres and radians. All robots must use the same anchor, so it is sent for any real change."""


@dataclass(frozen=True)
class Placement:
    frame: str
    poses: Floats
    in_frame: Mask
    """The rows that are joined to the robot's own."""
    anchors: list[Anchor]
    """To publish."""


def place(
    solution: Solution, summaries: Mapping[str, Summary], own: Summary, unjoined_frame: str
) -> Placement:
    """`summaries` have the newest anchors. `unjoined_frame` is the robot's where none applies."""
    layout, graph, members = solution.layout, solution.layout.graph, solution.members
    component = graph.components(solution.used)
    offered = [
        (layout.span(name).start + int(row), anchor)
        for name in members
        if name != layout.name
        for anchor in summaries[name].anchors
        if _applies(anchor, name, layout.name, members)
        for row in np.flatnonzero(graph.ids[layout.span(name)] == anchor.separator)
    ]
    offered.sort(key=lambda each: (name_order(each[1].frame), each[1].hops))
    frame = offered[0][1].frame if offered else unjoined_frame
    followed = {int(component[row]): (row, anchor) for row, anchor in reversed(offered)}
    poses = _moved(solution, component, followed, frame)

    # Where not all is relayed, a robot may hear of the frame only through this one.
    passes_on = not all(summaries.get(name, own).relay for name in members)
    published, anchors = {each.separator: each for each in own.anchors}, []
    separators = np.flatnonzero(layout.separators)
    for row in separators[first_of_each(component[separators])].tolist():
        others = [
            layout.robots[each] for each in np.unique(graph.owner[component == component[row]])[1:]
        ]
        _, leader = followed.get(component[row], (0, None))
        # Before any summary has come, the lowest name around tells its frame at once.
        rivals = map(name_order, others or layout.snapshot.shared)
        if leader is None and all(name_order(layout.name) < each for each in rivals):
            hops = 0
        elif passes_on and others:
            hops = leader.hops + 1 if leader else 1
        else:
            continue
        vector = tuple(pack(poses[row, None], planar=False)[0].tolist())
        anchor = Anchor(0, int(graph.ids[row]), frame, hops, vector)
        anchors.append(_unless_moved(published.get(anchor.separator), anchor))
    return Placement(frame, poses, np.isin(component, component[graph.owner == 0]), anchors)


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


def _applies(anchor: Anchor, robot: str, me: str, members: Container[str]) -> bool:
    if not anchor.hops:
        return name_order(robot) < name_order(me)
    unheard = anchor.frame not in members or anchor.frame == robot
    return unheard and name_order(anchor.frame) < name_order(me) and anchor.hops < _MOST_HOPS


def _unless_moved(before: Anchor | None, anchor: Anchor) -> Anchor:
    if before is None or (before.frame, before.hops) != (anchor.frame, anchor.hops):
        return anchor
    return anchor if np.abs(np.subtract(before.pose, anchor.pose)).max() > _UNMOVED else before
