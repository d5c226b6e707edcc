"""Puts a solved condensed graph into a frame, and tells others where that frame lies.

Summaries hold only relative poses. The lowest name in each component holds its first keyframe there
in place, and publishes the pose of one separator. The others move the component onto that anchor.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Mask
from protocol.graph.keys import name_order
from protocol.solver.local.motion import pack, unpack
from protocol.team.condensed.layout import Layout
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
    layout: Layout,
    used: Mask,
    poses: Floats,
    summaries: Mapping[str, Summary],
    own: Summary,
    unjoined_frame: str,
) -> Placement:
    """`summaries` have the newest anchors. `unjoined_frame` is the robot's where none applies."""
    graph, me = layout.graph, name_order(layout.name)
    component, group = graph.components(used), graph.groups(used)
    members = [name for name, each in zip(layout.robots, group, strict=True) if each == group[0]]
    offered = sorted(
        (name_order(anchor.frame), anchor.hops, name_order(name), int(row), anchor)
        for name in members[1:]
        for anchor in summaries[name].anchors
        if _applies(anchor, name, layout.name, members)
        for row in np.flatnonzero(graph.ids[layout.span(name)] == anchor.separator)
        + layout.span(name).start
    )
    frame = offered[0][-1].frame if offered else unjoined_frame
    followed = {component[row]: (row, anchor) for *_, row, anchor in reversed(offered)}

    before, rows = layout.own_poses, np.flatnonzero(graph.owner == 0)
    rows = rows[np.argsort(graph.ids[rows] < 0, kind="stable")]
    labels, first = np.unique(component[rows], return_index=True)
    first_rows = rows[first]
    moves = pose.identity(int(component.max()) + 1)
    for label, (row, anchor) in followed.items():
        moves[label] = unpack(np.array([anchor.pose]))[0] @ pose.inverse(poses[row])
    held = np.array([label not in followed for label in labels.tolist()])
    if frame != layout.snapshot.solved.frame and not held.all():
        # The robot's other pieces go along into the new frame.
        row = first_rows[~held].min()
        before = moves[component[row]] @ poses[row] @ pose.inverse(before[row]) @ before
    moves[labels[held]] = before[first_rows[held]] @ pose.inverse(poses[first_rows[held]])
    poses = moves[component] @ poses
    poses[first_rows[held]] = before[first_rows[held]]

    # Where not all is relayed, a robot may hear of the frame only through this one.
    passes_on = not (own.relay and all(summaries[name].relay for name in members[1:]))
    lowest_around = all(name_order(name) > me for name in layout.snapshot.shared)
    separators, published = (
        np.flatnonzero(layout.separators),
        {each.separator: each for each in own.anchors},
    )
    anchors = []
    for row in separators[np.unique(component[separators], return_index=True)[1]].tolist():
        others = [
            name_order(layout.robots[each])
            for each in np.unique(graph.owner[component == component[row]])[1:]
        ]
        leader = followed.get(component[row])
        if leader is None and (min(others) > me if others else lowest_around):
            hops = 0
        elif passes_on and others:
            hops = leader[1].hops + 1 if leader else 1
        else:
            continue
        anchor = Anchor(
            0, int(graph.ids[row]), frame, hops, tuple(pack(poses[row, None], False)[0].tolist())
        )
        anchors.append(_unless_moved(published.get(anchor.separator), anchor))
    return Placement(frame, poses, np.isin(component, labels), anchors)


def _applies(anchor: Anchor, robot: str, me: str, members: list[str]) -> bool:
    if not anchor.hops:
        return name_order(robot) < name_order(me)
    unheard = anchor.frame not in members or anchor.frame == robot
    return unheard and name_order(anchor.frame) < name_order(me) and anchor.hops < _MOST_HOPS


def _unless_moved(before: Anchor | None, anchor: Anchor) -> Anchor:
    if before is None or (before.frame, before.hops) != (anchor.frame, anchor.hops):
        return anchor
    return anchor if np.abs(np.subtract(before.pose, anchor.pose)).max() > _UNMOVED else before
