"""One robot's Gauss-Seidel step: it solves with the summaries it holds, and revises its own."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from msgspec import structs

from protocol.graph.arrays import Floats
from protocol.graph.factors.base import UID_BYTES
from protocol.solver.condensed.edges import Edges
from protocol.solver.condensed.restarts import Restarts
from protocol.solver.condensed.slips import stretches
from protocol.solver.condensed.verdicts import Judge
from protocol.solver.outliers.pairwise import Support
from protocol.solver.settings import SolverSettings
from protocol.team.condensed import agreement
from protocol.team.condensed.anchors import place
from protocol.team.condensed.changes import differences
from protocol.team.condensed.layout import Layout
from protocol.team.condensed.solution import Solution
from protocol.team.condensed.summariser import Revision, Summariser
from protocol.team.condensed.summary import Summary
from protocol.team.gossip.items import Anchor, Follows, Head, Item, Judged, Measured
from protocol.team.memory.solved import Solved, Verdict, Verdicts, uids_with
from protocol.team.snapshot import Snapshot

_FINE = 3e-5
"""The share of the team's cost that all summaries together may leave, once input has paused."""
_COARSE = 3e-3
"""The same while measurements keep coming, since each moves the optimum by more than this."""
_LEAST_ERROR, _FIRST_ERROR = 3e-5, 3e-3
"""Metres at each separator. They give the least cost that a tolerance is a share of, and that
before the others' summaries have told the real one."""
_PATIENCE = 12
"""Versions with no news, after which each must matter twice as much as the last. So rounds end."""
_LAST_VERDICTS = 20
"""Versions with no news, after which verdicts stand."""
_SLOW = 0.5
"""A mismatch that is still this share of the last version's calls for damping."""
_NONLINEAR = 8.0
"""Tolerances. An estimate so far above the robot's own optimum needs finer means."""
_STALLED = 1e-3
"""The share of the cost left, past which a solve does not count as converged."""
_AGREED = 1e-11
"""The share of the cost to which the summaries alone are solved, as near as float64 allows."""
_COST_DIGITS, _COST_CHANGE = 5, 1e-3
"""Of the hidden cost, and the change in it, in the robot's share of the cost, worth sending."""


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
    away: frozenset[str]
    """The robots that it shares measurements with, and has no link to."""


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


class Stepper:
    """It keeps only what saves work: a robot that restarts goes on from its store."""

    def __init__(self, name: str, settings: SolverSettings) -> None:
        self._settings, self._summariser, self._restarts = settings, Summariser(), Restarts()
        self._judge = Judge(
            name, Support.UNTESTED if settings.accept_unverified else Support.CONFIRMED
        )
        self._last: Solution | None = None
        self._others = Solved(name)
        """The last poses and verdicts of all other robots, which the store has only in part."""
        self._mismatch = np.inf

    def step(self, task: Task) -> Result:
        self._last = None
        layout = Layout(task.snapshot, task.summaries, task.planar)
        graph = layout.graph
        verdicts, weights, poses = self._reach_verdicts(layout, task)
        poses, converged = graph.solve(weights, poses)
        cost = graph.cost(weights, poses)
        if not np.isfinite(cost):
            raise OverflowError("the cost overflows: some weights or distances are far too large")

        share = _share(layout, cost)
        impatience = 2.0 ** max(task.versions - _PATIENCE, 0)
        tolerance = (_COARSE if task.coarse else _FINE) * share * impatience
        slow = _SLOW * self._mismatch if task.versions > 1 else np.inf
        revise = partial(self._summariser.revise, layout, task.own, weights, poses)
        revision = revise(tolerance, slow)
        items = [*revision.spanning, *_measurements(task), *self._verdicts(layout, task, verdicts)]
        items += revision.refining
        if not (items or task.coarse) and weights[~graph.own].any():
            poses, agreed = _agreed_estimate(layout, revision.edges, weights, poses)
            left = graph.cost(weights, poses) - cost
            converged &= agreed and left <= _STALLED * share
            if left > _NONLINEAR * tolerance and task.versions < _PATIENCE and revision.mismatch:
                revision = revise(revision.mismatch * tolerance / left, slow)
                items = revision.refining
        if new_version := bool(items):
            self._mismatch = revision.mismatch
        slipped = graph.measurements[verdicts == Verdict.SLIPPED]
        slips = len(stretches(slipped.source, slipped.target))
        earlier = task.snapshot.solved.verdicts_on(layout.uids) == Verdict.ACCEPTED
        overturned = new_version and self._judge.overturns(graph, earlier, weights > 0, poses)
        head = self._head(task.own.head, revision, slips, overturned, share, new_version)
        self._last = Solution(layout, verdicts, weights > 0, poses, cost, converged)
        result = self._placed(self._last, task)
        return replace(result, items=[*result.items, *items, *head], new_version=new_version)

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
            heads = (each.head for each in layout.summaries.values() if each.head)
            corrections = sum(each.slips + each.overturned for each in heads)
            masks, judged = self._judge.judge(
                graph, masks, fixed, poses, corrections, not task.coarse
            )
            if len(graph.edges) and masks.rejected.any():
                judged = self._restarts.solve(graph, masks.weights, poses, judged)
            poses = judged
        verdicts = agreement.from_masks(layout, masks, robust and self._settings.accept_unverified)
        return np.where(fixed & ~graph.measurements.trusted, given, verdicts), masks.weights, poses

    def _verdicts(self, layout: Layout, task: Task, verdicts: Verdicts) -> list[Item]:
        judged = agreement.to_publish(layout, verdicts) if self._settings.robust else ()
        return differences(
            task.own, Judged, judged, lambda each: (each.robot, each.uid), lambda _: True
        )

    def _head(
        self,
        before: Head | None,
        revision: Revision,
        slips: int,
        overturned: bool,
        share: float,
        new_version: bool,
    ) -> list[Head]:
        hidden_cost = float(f"{revision.hidden_cost:.{_COST_DIGITS}g}")
        version = new_version + (before.version if before else 0)
        faults = slips, overturned + before.overturned if before else 0
        head = Head(0, version, self._settings.robust, hidden_cost, revision.hidden_loops, *faults)
        if before and abs(hidden_cost - before.hidden_cost) <= _COST_CHANGE * share:
            return [head] if structs.replace(head, hidden_cost=before.hidden_cost) != before else []
        return [head] if version else []

    def _placed(self, solution: Solution, task: Task) -> Result:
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
        placement = place(solution, task.summaries, task.own, frame, task.away)
        self._others = solution.of_others(placement.poses)
        follows = [Follows(0, placement.frame)] if placement.frame != layout.name else []
        items = differences(task.own, Anchor, placement.anchors, lambda each: each.separator)
        return Result(
            solution.to_keep(placement.frame, placement.poses, placement.in_frame, before),
            items + differences(task.own, Follows, follows, lambda _: 0),
            new_version=False,
            members=solution.members,
            unheard=frozenset(layout.unheard),
            cost=solution.cost,
            converged=solution.converged,
        )


def _share(layout: Layout, cost: float) -> float:
    """One robot's part of the team's cost, as far as that is known."""
    table, error = layout.graph.measurements, _FIRST_ERROR if layout.unheard else _LEAST_ERROR
    weight = np.median(table.tau) if len(table) else 1.0
    least = float(weight * error**2 * max(layout.separators.sum(), 1))
    return max(cost, least) / len(layout.unheard.union(layout.robots))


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
