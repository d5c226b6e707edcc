"""The anchors that a robot publishes, so that others can put their part of the map in its frame."""

import numpy as np
from msgspec.structs import replace

from protocol.graph.keys import name_order
from protocol.solver.local.components import first_of_each
from protocol.solver.local.motion import pack
from protocol.team.condensed.placing import Circumstances, Placement, published
from protocol.team.condensed.solution import Solution
from protocol.team.gossip.items import Anchor

_UNMOVED = 1e-9
"""Metres and radians. All robots must use the same anchor, so it is sent for any real change."""


def anchors_to_publish(solution: Solution, placed: Placement, given: Circumstances) -> list[Anchor]:
    layout, component, claim = solution.layout, solution.component, placed.claim
    separators, told = np.flatnonzero(layout.separators), published(solution, given.own)
    home = component[layout.rows(layout.name, np.array(claim.keyframe))]
    # Where not all is relayed, a robot may hear of the frame only through this one.
    passes_on = not all(given.summaries.get(name, given.own).relay for name in solution.members)
    anchors = []
    for first in separators[first_of_each(component[separators])].tolist():
        label = int(component[first])
        # It keeps its separator: a copy that stops halfway may lack a new one.
        row, before = told.get(label, (first, None))
        vector = tuple(pack(placed.poses[row, None], planar=False)[0].tolist())
        anchor = Anchor(0, int(layout.graph.ids[row]), layout.name, 0, vector, unplaced=True)
        if label == home:
            anchor = Anchor(
                0, anchor.separator, claim.frame, 0, vector, claim.seniority, claim.site
            )
        others = solution.others_in(label)
        # Before any summary has come, the lowest name around tells its frame at once.
        lowest = all(
            name_order(layout.name) < name_order(x) for x in others or layout.snapshot.shared
        )
        insists = label == home and (claim.seniority or claim.site or label in placed.contested)
        if label in placed.followed:
            _, leader = placed.followed[label]
            anchor = replace(leader, separator=anchor.separator, hops=leader.hops + 1, pose=vector)
        elif not (lowest or insists):
            anchor = replace(anchor, hops=1)
        if not anchor.hops or (passes_on and others):
            anchors.append(_unless_moved(before, anchor))
    return anchors


def _unless_moved(before: Anchor | None, anchor: Anchor) -> Anchor:
    if before is None or np.abs(np.subtract(before.pose, anchor.pose)).max() > _UNMOVED:
        return anchor
    return replace(anchor, pose=before.pose)
