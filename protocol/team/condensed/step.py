"""One robot's Gauss-Seidel step: it solves with the summaries it holds, and revises its own."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs

from protocol.graph.arrays import Floats, Mask
from protocol.graph.factors.base import UID_BYTES
from protocol.graph.keys import name_order
from protocol.solver.condensed.edges import Edges
from protocol.solver.condensed.slips import stretches
from protocol.solver.condensed.verdicts import Judge
from protocol.solver.outliers.pairwise import Support
from protocol.solver.settings import SolverSettings
from protocol.team.condensed import agreement
from protocol.team.condensed.anchors import Placement, place
from protocol.team.condensed.changes import differences
from protocol.team.condensed.layout import Layout
from protocol.team.condensed.summariser import Revision, Summariser
from protocol.team.condensed.summary import Summary
from protocol.team.gossip.items import Anchor, Head, Item, Judged, Measured
from protocol.team.memory.solved import Poses, Solved, Verdict, Verdicts, uids_with
from protocol.team.snapshot import Snapshot

FINE = 3e-5
"""The share of the team's cost that all summaries together may leave, once input has paused."""
_COARSE = 3e-3
"""The same while measurements keep coming, since each moves the optimum by more than this."""
_LEAST_COST, _FIRST_COST = 1e-6, 1e-2
"""For each separator: the cost that is taken to be there, and that before others' summaries are."""
_PATIENCE = 12
"""Versions with no news, after which each must matter twice as much as the last. So rounds end."""
_LAST_VERDICTS = 20
"""Versions with no news, after which verdicts stand."""
_SLOW = 0.5
"""A mismatch that is still this share of the last version's calls for damping."""
_STALLED = 1e-3
"""The share of the cost left, past which a solve does not count as converged."""
_AGREED = 1e-11
"""The share of the cost to which the summaries alone are solved, as near as float64 allows."""
_COST_DIGITS, _COST_CHANGE = 5, 1e-3
"""Of the hidden cost, and the change in it, as a share of the team's, that is worth sending."""


@dataclass(frozen=True)
class Task:
    snapshot: Snapshot
    planar: bool
    made: Mapping[str, bytes]
    """The records of the robot's measurements to each neighbour."""
    summaries: Mapping[str, Summary]
    """The other robots'."""
    own: Summary
    coarse: bool
    versions: int
    """Published since the last news."""


@dataclass(frozen=True)
class Result:
    solved: Solved
    items: list[Item]
    new_version: bool
    members: tuple[str, ...]
    unheard: frozenset[str]
    """Robots that measurements name, and whose summary lacks their ends."""
    cost: float
    converged: bool


@dataclass(frozen=True)
class _Solution:
    """In no frame yet."""

    layout: Layout
    verdicts: Verdicts
    used: Mask
    poses: Floats
    cost: float
    converged: bool


class Stepper:
    """It keeps only what saves work: a robot that restarts goes on from its store."""

    def __init__(self, name: str, settings: SolverSettings) -> None:
        self._settings, self._summariser = settings, Summariser()
        self._judge = Judge(
            name, Support.UNTESTED if settings.accept_unverified else Support.CONFIRMED
        )
        self._last: _Solution | None = None
        self._others = Solved(name)
        """The last poses and verdicts of all other robots, which the store has only in part."""
        self._mismatch = np.inf

    def step(self, task: Task) -> Result:
        self._last = None
        layout = Layout(task.snapshot, task.summaries, task.planar)
        graph, mine = layout.graph, layout.graph.own
        verdicts, weights, poses = self._reach_verdicts(layout, task)
        poses, converged = graph.solve(weights, poses)
        cost = graph.cost(weights, poses)
        if not np.isfinite(cost):
            raise OverflowError("the cost overflows: some weights or distances are far too large")

        least = (_FIRST_COST if layout.unheard else _LEAST_COST) * max(layout.separators.sum(), 1)
        share = max(cost, least) / len(layout.unheard.union(layout.robots))
        tolerance = (
            (_COARSE if task.coarse else FINE) * share * 2.0 ** max(task.versions - _PATIENCE, 0)
        )
        slow = _SLOW * self._mismatch if task.versions > 1 else np.inf
        revision = self._summariser.revise(layout, task.own, weights, poses, tolerance, slow)
        items = [*revision.spanning, *_measurements(task)]
        if self._settings.robust:
            judged = agreement.to_publish(layout, verdicts)
            items += differences(
                task.own, Judged, judged, lambda each: (each.robot, each.uid), lambda _: True
            )
        items += revision.refining
        if new_version := bool(items):
            self._mismatch = revision.mismatch
        elif (weights[~mine] > 0).any() and not task.coarse:
            poses, agreed = _agreed_estimate(layout, revision.edges, weights, poses)
            converged &= agreed and revision.mismatch <= max(
                _STALLED * share, tolerance * (task.versions <= _PATIENCE)
            )
        slipped = graph.measurements[verdicts == Verdict.SLIPPED]
        slips = len(stretches(slipped.source, slipped.target))
        items += self._head(task.own.head, revision, slips, cost, new_version)
        self._last = _Solution(layout, verdicts, weights > 0, poses, cost, converged)
        result = self._placed(self._last, task)
        return replace(result, items=result.items + items, new_version=new_version)

    def move(self, task: Task) -> Result:
        """As `step`, for a graph that has not changed. New anchors alone need no solve."""
        last = self._last
        if last is None or last.layout.held.keys() != task.summaries.keys():
            return self.step(task)
        if all(each.solves_like(last.layout.held[name]) for name, each in task.summaries.items()):
            return self._placed(last, task)
        return self.step(task)

    def _reach_verdicts(self, layout: Layout, task: Task) -> tuple[Verdicts, Floats, Floats]:
        """With each measurement's weight, and poses to start from."""
        graph, solved, robust = layout.graph, task.snapshot.solved, self._settings.robust
        fixed, given = agreement.decided(layout)
        earlier = solved.verdicts_on(layout.uids)
        earlier = np.where(earlier, earlier, self._others.verdicts_on(layout.uids))
        masks = agreement.as_masks(
            graph, np.where(fixed, given, earlier if robust else Verdict.ACCEPTED)
        )
        poses, placed = layout.poses(solved.heard | self._others.heard)
        # Poses from before a verdict was overturned may be folded around an outlier.
        overturned = (agreement.as_masks(graph, earlier).accepted & ~masks.accepted).any()
        poses = graph.start(masks.weights, poses, None if overturned else placed)
        if robust and task.versions < _LAST_VERDICTS:
            slips = sum(each.head.slips for each in layout.summaries.values() if each.head)
            masks, poses = self._judge.judge(graph, masks, fixed, poses, slips)
        verdicts = agreement.from_masks(layout, masks, robust and self._settings.accept_unverified)
        return np.where(fixed & ~graph.measurements.trusted, given, verdicts), masks.weights, poses

    def _head(
        self,
        before: Head | None,
        revision: Revision,
        slips: int,
        cost: float,
        new_version: bool,
    ) -> list[Head]:
        hidden_cost = float(f"{revision.hidden_cost:.{_COST_DIGITS}g}")
        version = new_version + (before.version if before else 0)
        head = Head(0, version, self._settings.robust, hidden_cost, revision.hidden_loops, slips)
        if before and abs(hidden_cost - before.hidden_cost) <= _COST_CHANGE * cost + _LEAST_COST:
            return [head] if structs.replace(head, hidden_cost=before.hidden_cost) != before else []
        return [head] if version else []

    def _placed(self, solution: _Solution, task: Task) -> Result:
        layout, before = solution.layout, task.snapshot.solved
        # A frame that was merged in lock-step stands until the summaries have come.
        merged = any(
            np.isin(
                before.verdicts_on(uids_with(name, entries)), (Verdict.ACCEPTED, Verdict.UNVERIFIED)
            ).any()
            for name, entries in task.snapshot.shared.items()
            if name not in layout.summaries
        )
        frame = before.frame if merged else layout.name
        placement = place(layout, solution.used, solution.poses, task.summaries, task.own, frame)
        groups = layout.graph.groups(solution.used)
        members = {
            name for name, each in zip(layout.robots, groups, strict=True) if each == groups[0]
        }
        order = np.argsort(layout.uids)
        others = {
            name: Poses(layout.graph.ids[layout.span(name)], placement.poses[layout.span(name)])
            for name in layout.summaries
        }
        self._others = Solved(
            layout.name, heard=others, uids=layout.uids[order], verdicts=solution.verdicts[order]
        )
        return Result(
            _solved(solution, placement, before, members),
            differences(task.own, Anchor, placement.anchors, lambda each: each.separator),
            new_version=False,
            members=tuple(sorted(members, key=name_order)),
            unheard=frozenset(layout.unheard),
            cost=solution.cost,
            converged=solution.converged,
        )


def _agreed_estimate(
    layout: Layout, own: Edges, weights: Floats, poses: Floats
) -> tuple[Floats, bool]:
    """The summaries alone, then the private poses under those separators. So robots that hold the
    same versions agree on every separator."""
    graph = layout.graph
    summaries = replace(graph, edges=Edges.join([graph.edges, own]))
    poses, converged = summaries.solve(weights * ~graph.own, poses, _AGREED)
    held = graph.owner != 0
    held[: len(layout.separators)] = layout.separators
    poses, relaxed = replace(graph, edges=own[:0]).solve(weights * graph.own, poses, held=held)
    return poses, converged and relaxed


def _measurements(task: Task) -> list[Item]:
    """Those that the robot has made since its last version, and the changes to its matches."""
    snapshot, size = task.snapshot, task.snapshot.own.itemsize - UID_BYTES
    counts = Counter(
        each.robot for each in task.own.of(Measured).values() if each.index is not None
    )
    wanted = [
        Measured(0, name, index, records[index * size : (index + 1) * size])
        for name, records in task.made.items()
        for index in range(counts[name], len(records) // size)
    ]
    wanted += [
        Measured(0, name, None, entry.tobytes()[:size])
        for name, entries in snapshot.shared.items()
        if snapshot.is_lower_than(name)
        for entry in entries[entries["source"] < 0]
    ]
    return differences(
        task.own,
        Measured,
        wanted,
        lambda each: (each.robot, each.record),
        lambda each: each.index is not None,
    )


def _solved(solution: _Solution, placement: Placement, before: Solved, members: set[str]) -> Solved:
    layout, graph, poses = solution.layout, solution.layout.graph, placement.poses
    table, ours, heard = graph.measurements, graph.own.copy(), {}
    partners = {
        lower if higher == layout.name else higher: each
        for (lower, higher), each in layout.between.items()
        if layout.name in (lower, higher)
    }
    for name, between in partners.items():
        ours[between.span] = True
        rows = np.union1d(table.source[between.span], table.target[between.span])
        if name in members and len(
            rows := rows[(graph.owner[rows] != 0) & placement.in_frame[rows]]
        ):
            heard[name] = Poses(graph.ids[rows], poses[rows])
    # A keyframe that nothing ties yet is left to the odometry that is still to come.
    rows = np.union1d(table.source[ours], table.target[ours])
    rows = np.union1d(rows[graph.owner[rows] == 0], np.flatnonzero(layout.separators))
    # A verdict stands while the summary that it needs is missing.
    shared = [uids_with(name, entries) for name, entries in layout.snapshot.shared.items()]
    uids, first = np.unique(np.concatenate([layout.uids[ours], *shared]), return_index=True)
    verdicts = np.concatenate([solution.verdicts[ours], *map(before.verdicts_on, shared)])[first]
    if placement.frame == before.frame:
        heard |= {name: each for name, each in before.heard.items() if name not in partners}
    own = Poses(graph.ids[rows], poses[rows])
    return Solved(
        placement.frame,
        graph.planar,
        own,
        heard,
        uids,
        verdicts,
        frozenset(partners.keys() - members),
    )
