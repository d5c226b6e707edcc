"""One robot's Gauss-Seidel step: it solves with the summaries it holds, and revises its own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from msgspec import structs

from protocol.graph.arrays import Floats
from protocol.solver.condensed.edges import Edges
from protocol.solver.condensed.restarts import Restarts
from protocol.solver.condensed.slips import stretches
from protocol.solver.condensed.ties import AssumedSteps
from protocol.solver.condensed.verdicts import Judge
from protocol.solver.outliers.pairwise import Support
from protocol.solver.settings import SolverSettings
from protocol.team.condensed import agreement
from protocol.team.condensed.anchors import anchors_to_publish
from protocol.team.condensed.changes import differences
from protocol.team.condensed.layout import Layout
from protocol.team.condensed.placing import Circumstances, is_unconfirmed, place
from protocol.team.condensed.publishing import measurement_items
from protocol.team.condensed.solution import Solution
from protocol.team.condensed.summariser import Revision, Summariser
from protocol.team.gossip.items import Anchor, Follows, Head, Item, Judged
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
    planar: bool
    made: Mapping[str, bytes]
    """The records of the robot's measurements to each neighbour."""
    given: Circumstances
    coarse: bool
    versions: int
    """Published since the last news."""
    repairs: int
    """As the robot's `Head` has them."""

    @property
    def snapshot(self) -> Snapshot:
        return self.given.snapshot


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
    wait: float
    """As in a `Placement`."""
    outvoted: tuple[int, ...] = ()
    """The uids of assumed steps that loop closures contradict."""


class Stepper:
    """It keeps only what saves work: a robot that restarts goes on from its store."""

    def __init__(self, name: str, settings: SolverSettings) -> None:
        self._settings, self._summariser, self._restarts = settings, Summariser(), Restarts()
        self._merging = Support.UNTESTED if settings.accept_unverified else Support.CONFIRMED
        self._judge, self._assumed = Judge(name, self._merging), AssumedSteps(name, self._merging)
        self._repairs, self._corrections, self._at_rest = 0, 0, False
        self._last: Solution | None = None
        self._others = Solved(name)
        """The last poses and verdicts of all other robots, which the store has only in part."""
        self._mismatch = np.inf

    def step(self, task: Task) -> Result:
        self._last = None
        layout = Layout(task.snapshot, task.given.summaries, task.planar)
        graph = layout.graph
        earlier = task.snapshot.solved.verdicts_on(layout.uids)
        verdicts, weights, poses, converged = self._solve(layout, task, earlier)
        cost = graph.cost(weights, poses)
        if not np.isfinite(cost):
            raise OverflowError("the cost overflows: some weights or distances are far too large")

        share = _share(layout, cost)
        impatience = 2.0 ** max(task.versions - _PATIENCE, 0)
        tolerance = (_COARSE if task.coarse else _FINE) * share * impatience
        slow = _SLOW * self._mismatch if task.versions > 1 else np.inf
        revise = partial(self._summariser.revise, layout, task.given.own, weights, poses)
        revision = revise(tolerance, slow)
        items = [*revision.spanning, *measurement_items(task.snapshot, task.made, task.given.own)]
        items += [*self._verdicts(layout, task, verdicts), *revision.refining]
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
        accepted = earlier == Verdict.ACCEPTED
        overturned = new_version and self._judge.overturns(graph, accepted, weights > 0, poses)
        head = self._head(task, revision, slips, overturned, share, new_version)
        self._at_rest = task.coarse or not new_version
        self._last = Solution(layout, verdicts, weights > 0, poses, cost, converged)
        result = self._placed(self._last, task)
        items, outvoted = (
            [*result.items, *items, *head],
            self._outvoted(layout, task, weights, poses),
        )
        return replace(result, items=items, new_version=new_version, outvoted=outvoted)

    def move(self, task: Task) -> Result:
        """As `step`, for a graph that has not changed. New anchors alone need no solve."""
        last = self._last
        if last is None or last.layout.held.keys() != task.given.summaries.keys():
            return self.step(task)
        if all(
            each.solves_like(last.layout.held[name]) for name, each in task.given.summaries.items()
        ):
            return self._placed(last, task)
        return self.step(task)

    def _solve(
        self, layout: Layout, task: Task, earlier: Verdicts
    ) -> tuple[Verdicts, Floats, Floats, bool]:
        """The verdicts, each measurement's weight, the poses, and whether those converged."""
        graph, solved, robust = layout.graph, task.snapshot.solved, self._settings.robust
        fixed, given = agreement.decided(layout)
        earlier = np.where(earlier, earlier, self._others.verdicts_on(layout.uids))
        masks = agreement.as_masks(
            graph, np.where(fixed, given, earlier if robust else Verdict.ACCEPTED)
        )
        poses, placed = layout.poses(solved.heard | self._others.heard)
        # Poses from before a verdict was overturned may be folded around an outlier.
        folded = bool((agreement.as_masks(graph, earlier).accepted & ~masks.accepted).any())
        heads = [each.head for each in layout.summaries.values() if each.head]
        if (repairs := task.repairs + sum(each.repairs for each in heads)) != self._repairs:
            self._repairs, self._judge, folded = repairs, Judge(layout.name, self._merging), True
        start = poses = graph.start(masks.weights, poses, None if folded else placed)
        self._corrections = sum(each.slips + each.overturned for each in heads) + repairs
        if judging := robust and task.versions < _LAST_VERDICTS:
            masks, poses = self._judge.judge(
                graph, masks, fixed, poses, self._corrections, not task.coarse
            )
        if judging and len(graph.edges) and masks.rejected.any():
            poses, converged = self._restarts.solve(graph, masks.weights, start, poses)
        else:
            poses, converged = graph.solve(masks.weights, poses)
        verdicts = agreement.from_masks(layout, masks, robust and self._settings.accept_unverified)
        verdicts = np.where(fixed & ~graph.measurements.trusted, given, verdicts)
        return verdicts, masks.weights, poses, converged

    def _outvoted(
        self, layout: Layout, task: Task, weights: Floats, poses: Floats
    ) -> tuple[int, ...]:
        steps = [each.assumed_step for each in task.snapshot.sessions if each.assumed_step]
        assumed = np.isin(layout.uids, steps) & self._settings.robust
        outvoted = self._assumed.outvoted(
            layout.graph, assumed, weights, poses, self._corrections, not task.coarse
        )
        return tuple(layout.uids[outvoted].tolist())

    def _verdicts(self, layout: Layout, task: Task, verdicts: Verdicts) -> list[Item]:
        judged = agreement.to_publish(layout, verdicts) if self._settings.robust else ()
        # A verdict stands while the summary that it needs is missing, but not past its measurement.
        held = {name: set(each["uid"].tolist()) for name, each in task.snapshot.shared.items()}
        return differences(
            task.given.own,
            Judged,
            judged,
            lambda each: (each.robot, each.uid),
            lambda each: each.uid in held.get(each.robot, ()),
        )

    def _head(
        self,
        task: Task,
        revision: Revision,
        slips: int,
        overturned: bool,
        share: float,
        new_version: bool,
    ) -> list[Head]:
        before = task.given.own.head
        hidden_cost = float(f"{revision.hidden_cost:.{_COST_DIGITS}g}")
        version = new_version + (before.version if before else 0)
        faults = slips, overturned + before.overturned if before else 0, task.repairs
        head = Head(0, version, self._settings.robust, hidden_cost, revision.hidden_loops, *faults)
        if before and abs(hidden_cost - before.hidden_cost) <= _COST_CHANGE * share:
            return [head] if structs.replace(head, hidden_cost=before.hidden_cost) != before else []
        return [head] if version else []

    def _placed(self, solution: Solution, task: Task) -> Result:
        layout, before, given = solution.layout, task.snapshot.solved, task.given
        # A frame that was merged in lock-step stands until the summaries have come.
        merged = (before.claim is None or not before.claim.seniority) and any(
            np.isin(
                before.verdicts_on(uids_with(name, entries)), (Verdict.ACCEPTED, Verdict.UNVERIFIED)
            ).any()
            for name, entries in task.snapshot.shared.items()
            if name not in layout.summaries
        )
        placed = place(solution, given, before.frame if merged else layout.name, self._at_rest)
        self._others = solution.of_others(placed.poses)
        if placed.frame != before.frame or placed.site != before.site:
            before = replace(before, frame=placed.frame, heard={})
        pinned = [placed.claim.keyframe] if placed.claim.site else []
        solved = replace(
            solution.to_keep(placed.poses, before, pinned),
            runs=placed.runs,
            claim=placed.claim,
            site=placed.site,
            unconfirmed=self._merging is Support.CONFIRMED
            and self._settings.robust
            and is_unconfirmed(solution, placed),
        )
        anchors = anchors_to_publish(solution, placed, given)
        follows = [Follows(0, placed.frame)] if placed.frame != layout.name else []
        items = differences(given.own, Anchor, anchors, lambda each: each.separator)
        return Result(
            solved,
            items + differences(given.own, Follows, follows, lambda _: 0),
            new_version=False,
            members=solution.members,
            unheard=frozenset(layout.unheard),
            cost=solution.cost,
            converged=solution.converged,
            wait=placed.wait,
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
