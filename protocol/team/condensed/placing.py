"""Puts each component of a solved condensed graph into a frame.

Summaries hold only relative poses. One robot in a component holds it in place, and publishes the
pose of one separator. The others move the component onto that anchor. A robot claims a frame for
one component. Another of its components is in the frame of whoever anchors it, or else unplaced.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints
from protocol.solver.condensed.ties import count_ties
from protocol.solver.local.components import first_of_each
from protocol.solver.local.motion import unpack
from protocol.team.condensed import seniority
from protocol.team.condensed.solution import Solution
from protocol.team.condensed.summary import Summary
from protocol.team.gossip.items import Anchor
from protocol.team.memory.frames import frame_in
from protocol.team.memory.solved import Claim, Runs, is_placed, runs_of, unplaced_frame
from protocol.team.memory.waypoints import Pin
from protocol.team.snapshot import Snapshot

_MOST_HOPS = 32
"""Robots that follow each other in a circle, once their frame has gone, stop at this count."""

Anchored = dict[int, tuple[int, Anchor]]
"""By component: an anchor, and the row of its separator."""


@dataclass(frozen=True)
class Circumstances:
    """What the choice of a frame rests on, beyond the graph."""

    snapshot: Snapshot
    summaries: Mapping[str, Summary]
    """Both may be newer than the solution's, in their frames and anchors."""
    own: Summary
    away: frozenset[str]
    """The robots that it shares measurements with, and has no link to."""
    lowest: bool
    """It knows of no robot with a lower name."""
    pin: Pin | None
    seconds: float
    """Since the last step."""
    in_use: bool
    """Something is kept in the frame's coordinates."""


@dataclass(frozen=True)
class Placement:
    poses: Floats
    claim: Claim
    followed: Anchored
    """The other robots' anchors that components lie on."""
    contested: set[int]
    """The components that the lowest name in them leaves unplaced."""
    runs: Runs
    frame: str
    """That of the newest keyframe that is placed."""
    site: int
    wait: float
    """Seconds until the frame can be established, if only time is lacking. Or 0."""


def place(solution: Solution, given: Circumstances, name: str, at_rest: bool) -> Placement:
    """`name` is that of the robot's frame where it follows nobody."""
    layout, component = solution.layout, solution.component
    offered = _offered(solution, given.summaries)
    claim = _own_claim(solution, given, at_rest)
    home = int(component[layout.rows(layout.name, np.array(claim.keyframe))])
    followed: Anchored = {}
    for row, anchor, _ in reversed(offered):
        if not anchor.unplaced or seniority.rank(anchor, anchor.frame) < _unplaced(layout.name):
            followed[int(component[row])] = row, anchor
    real = [(row, anchor, rank) for row, anchor, rank in offered if not anchor.unplaced]
    if real and real[0][2] < seniority.rank(claim, layout.name):
        row, anchor, _ = real[0]
        keyframe = claim.keyframe if component[row] == home else solution.first_in(component[row])
        claim = seniority.following(anchor, keyframe)
    else:
        followed.pop(home, None)
        claim = replace(claim, frame=name)
    home = int(component[layout.rows(layout.name, np.array(claim.keyframe))])
    placed = {label: each for label, (_, each) in followed.items() if not each.unplaced}
    rows = np.union1d(solution.tied, layout.rows(layout.name, layout.snapshot.unassumed_starts()))
    rows = np.union1d(rows, layout.rows(layout.name, np.array([claim.keyframe])))
    ids, labels = (
        each[rows[layout.graph.ids[rows] >= 0]] for each in (layout.graph.ids, component)
    )
    first = first_of_each(labels)
    frames = {
        label: placed[label].frame if label in placed else unplaced_frame(layout.name, keyframe)
        for label, keyframe in zip(labels[first].tolist(), ids[first].tolist(), strict=True)
    }
    runs = runs_of(ids, labels, frames | {home: claim.frame})
    frame = next((each for _, each in reversed(runs) if is_placed(each)), claim.frame)
    sites = {each.frame: each.site for each in placed.values()} | {claim.frame: claim.site}
    contested = {int(component[row]) for row, anchor, _ in offered if anchor.unplaced}
    poses = _moved(solution, given, claim, home, followed)
    gathering = not (claim.seniority or given.lowest or home in followed) and _followers(
        solution, given
    )
    wait = max(seniority.GATHERING_SECONDS - claim.age, 0.0) if gathering else 0.0
    return Placement(poses, claim, followed, contested, runs, frame, sites[frame], wait)


def published(solution: Solution, own: Summary) -> Anchored:
    """The robot's own anchors, as far as their separators still are some."""
    separators = np.flatnonzero(solution.layout.separators)
    return {
        int(solution.component[row]): (row, anchor)
        for anchor in own.anchors
        for row in separators[solution.layout.graph.ids[separators] == anchor.separator].tolist()
    }


def _unplaced(robot: str) -> seniority.Rank:
    return seniority.rank(Claim(0, robot), robot)


def _offered(
    solution: Solution, summaries: Mapping[str, Summary]
) -> list[tuple[int, Anchor, seniority.Rank]]:
    """The anchors on components that the robot has a part in, with their rows: the best first."""
    layout, members = solution.layout, solution.members
    mine = set(solution.component[layout.span(layout.name)].tolist())
    offered = [
        (row, anchor, seniority.rank(anchor, anchor.frame if anchor.hops else name))
        for name in members
        if name != layout.name
        for anchor in summaries[name].anchors
        # One that only passes a frame on counts while its holder is not heard itself.
        if not anchor.hops
        or (anchor.hops < _MOST_HOPS and (anchor.frame not in members or anchor.frame == name))
        for place in np.flatnonzero(layout.graph.ids[layout.span(name)] == anchor.separator)
        if solution.component[row := layout.span(name).start + int(place)] in mine
    ]
    return sorted(offered, key=lambda each: (each[1].unplaced, each[2], each[1].hops))


def _own_claim(solution: Solution, given: Circumstances, at_rest: bool) -> Claim:
    layout, me = solution.layout, solution.layout.name
    before, keyframes = given.snapshot.solved, layout.snapshot.ids[layout.snapshot.ids >= 0]
    tied = layout.graph.ids[solution.tied]
    first = int(np.append(tied[tied >= 0], keyframes)[0])
    claim = before.claim or Claim(first, before.frame)
    if (old := claim.displaced) and layout.snapshot.knows(np.array(old.keyframe)):
        claim = old if old.site >= claim.site else replace(claim, displaced=None)
    if not layout.snapshot.knows(np.array(claim.keyframe)):
        same = (k for k in keyframes.tolist() if frame_in(before.runs, k) == claim.frame)
        keyframe = next(same, None) if before.runs else None
        fresh = Claim(first, me, displaced=claim.displaced or claim)
        claim = fresh if keyframe is None else replace(claim, keyframe=keyframe)
    elif (claim.frame, claim.site, claim.seniority) == (me, 0, 0):
        claim = replace(claim, keyframe=first)
    holds, claim = claim.frame == me, seniority.own_claim(claim, me)
    pin = given.pin
    if pin and pin.site > claim.site and layout.snapshot.knows(np.array(pin.keyframe)):
        claim = replace(claim, keyframe=pin.keyframe, site=pin.site)
    if not holds:
        return claim
    age = max(claim.age + given.seconds, given.in_use * seniority.ESTABLISHED_SECONDS)
    followers, members = _followers(solution, given), {*solution.members}
    # A linked partner whose summary is still to come may have the lower name.
    awaited = layout.unheard.intersection(layout.snapshot.shared) - given.away - members
    ready = at_rest and not awaited and (given.lowest or age >= seniority.GATHERING_SECONDS)
    return seniority.grown(
        replace(claim, age=age), len(followers), ready or bool(followers & given.away)
    )


def _followers(solution: Solution, given: Circumstances) -> set[str]:
    me = solution.layout.name
    return {name for name in solution.members if name != me and given.summaries[name].follows(me)}


def _moved(
    solution: Solution, given: Circumstances, claim: Claim, home: int, followed: Anchored
) -> Floats:
    """Each component onto its anchor, or else with one keyframe of the robot's held still."""
    layout, component, poses = solution.layout, solution.component, solution.poses
    rows = given.snapshot.rows(layout.graph.ids[layout.span(layout.name)])
    before, pin = given.snapshot.poses[rows], given.pin
    keyframes_first = np.argsort(layout.graph.ids[: len(before)] < 0, kind="stable")
    held: Ints = keyframes_first[first_of_each(component[keyframes_first])]
    held[component[held] == home] = row = layout.rows(layout.name, np.array(claim.keyframe))
    anchored = dict(followed)
    if pin and (pin.keyframe, pin.site) == (claim.keyframe, claim.site) and home not in followed:
        before[row] = pose.from_xyz_xyzw(pin.site_T_keyframe)
    elif home not in followed and (own := published(solution, given.own).get(home)):
        # A robot that is away cannot hear of a change, so the anchor stands still until it is back.
        told, earlier = own[1], given.snapshot.solved.claim
        same = (told.frame, told.site, told.hops, told.unplaced) == (
            claim.frame,
            claim.site,
            0,
            False,
        )
        unchanged = same and earlier is not None and earlier.frame == claim.frame
        if unchanged and not given.away.isdisjoint(solution.others_in(home)):
            anchored[home] = own
    moves = pose.identity(int(component.max()) + 1)
    for label, (separator, anchor) in anchored.items():
        moves[label] = unpack(np.array([anchor.pose]))[0] @ pose.inverse(poses[separator])
    held = held[~np.isin(component[held], list(anchored))]
    moves[component[held]] = before[held] @ pose.inverse(poses[held])
    poses = moves[component] @ poses
    poses[held] = before[held]
    return poses


def is_unconfirmed(solution: Solution, placed: Placement) -> bool:
    """Whether one untested closure is all that ties the newest keyframe to its frame."""
    layout, table = solution.layout, solution.layout.graph.measurements
    if not layout.snapshot.sessions or not len(solution.tied):
        return False
    newest, anchor = (
        int(solution.tied[-1]),
        layout.rows(layout.name, np.array(placed.claim.keyframe)),
    )
    row, _ = placed.followed.get(solution.component[newest], (int(anchor), None))
    # Front ends that tie their keyframes by measurements need not mark the steps as trusted.
    starts = layout.rows(layout.name, np.array([each.first for each in layout.snapshot.sessions]))
    steps = layout.graph.own & (abs(table.source - table.target) == 1)
    rigid = table.trusted | (steps & ~np.isin(np.maximum(table.source, table.target), starts))
    return count_ties(layout.graph, solution.used, rigid, newest, row) == 1
