"""The figures of a run: what report.json holds. docs/scenarios.md describes each."""

from collections.abc import Collection

import numpy as np
from msgspec import Struct

from agent.results import team_figures
from agent.results.accuracy import pose_errors
from agent.results.slipped import slipped_mask
from agent.swarm.mission import Ending
from agent.swarm.request import CENTRALISED, PAPER_METHODS, RELAXED_METHODS, Request
from agent.swarm.team_map import TeamMap
from protocol.graph.arrays import Mask
from protocol.solver.local.centralised import two_stage
from protocol.team.status import MapObject, Status

STALLED_ABOVE = 1.1
"""The paper's methods aim at the two-stage cost. This many times it, they have not got there."""
ROUNDING = 1e-6
"""A cost that is zero but for rounding."""


class Error(Struct):
    """Root mean squares against the truth, after one rigid alignment for each frame."""

    metres: float
    degrees: float


class Outliers(Struct):
    """The rejections, against the input's labels."""

    labelled: int
    precision: float | None
    recall: float | None


class ObjectFigures(Struct):
    """A scene's objects, and the map's. Matched objects of several robots count as one."""

    in_scene: int
    found: int
    mapped: int
    wrong_matches: int
    rejected: int
    metres: float | None
    worst_metres: float | None


class Report(Struct, kw_only=True):
    method: str
    gamma: float | None
    eta: float | None
    robust: bool
    robots: int
    keyframes: int
    measurements: int
    converged: bool = True
    failure: str | None = None
    cost: float
    cost_measurements: int
    two_stage_cost: float | None = None
    epochs: int = 0
    rounds: int = 0
    reductions: int = 0
    bytes_sent: int = 0
    bytes_by_purpose: dict[str, int] = {}
    summary_ages: dict[str, float | None] = {}
    seconds: float
    frames: dict[str, list[str]]
    error: Error | None
    outliers: Outliers | None
    notes: list[str]
    rejected: list[tuple[int, int]]
    unverified: list[tuple[int, int]]
    slipped: list[tuple[int, int]] = []
    objects: list[MapObject] = []
    object_map: ObjectFigures | None = None

    def fail(self, cause: str) -> None:
        """The first cause given stands."""
        self.converged = False
        self.failure = self.failure or cause


def describe_map(request: Request, team: TeamMap, seconds: float) -> Report:
    graph, settings = team.dataset.graph, request.solver_settings(batch=True)
    return Report(
        method=request.method,
        gamma=settings.gamma if request.method in RELAXED_METHODS else None,
        eta=settings.eta if request.method in PAPER_METHODS else None,
        robust=request.robust,
        robots=len(graph.robots),
        keyframes=len(graph.ids),
        measurements=len(graph.measurements),
        cost=float(graph.costs(team.poses)[team.kept].sum()),
        cost_measurements=int(team.kept.sum()),
        seconds=round(seconds, 3),
        frames=team.groups(),
        error=_error(team),
        outliers=_outliers(team) if request.robust else None,
        notes=_notes(team),
        rejected=_ends(team, team.rejected),
        unverified=_ends(team, team.unverified),
    )


def add_ending(report: Report, team: TeamMap, ending: Ending) -> None:
    """Add the work that the robots did, and judge whether it came to its end."""
    statuses = ending.statuses.values()
    _add_work(report, statuses)
    _add_method(report, statuses)
    # A centralised reference solves with every step, whatever the robots made of it.
    if report.method not in CENTRALISED:
        _add_slipped(report, team, team_figures.slipped_steps(statuses))
    for status in statuses:
        if (last := status.last_solve) and last.result != "converged":
            advice = _ADVICE.get(last.result, "") if last.method in PAPER_METHODS else ""
            report.fail(f"{last.method} {_FAILURES[last.result]}{advice}")
    if not ending.settled:
        report.fail("the team had not settled at the time limit")
    if report.method in PAPER_METHODS and len(team.dataset.graph.measurements) and team.kept.all():
        _compare_with_two_stage(report, team)


def _add_work(report: Report, statuses: Collection[Status]) -> None:
    totals = team_figures.totals(statuses)
    # Every member counts an epoch, but only one leads it.
    report.epochs, report.reductions = totals.led_epochs, totals.led_reductions
    report.rounds = team_figures.rounds(statuses)
    report.bytes_sent, report.bytes_by_purpose = totals.bytes_sent, totals.bytes_by_purpose
    report.summary_ages = {
        each.robot: None if each.age is None else round(each.age, 3)
        for each in team_figures.oldest_summaries(statuses)
    }


def _add_method(report: Report, statuses: Collection[Status]) -> None:
    """The method as run. Robots may all fall back, or have been left to their default."""
    report.notes += team_figures.fallbacks(statuses)
    used = team_figures.methods(statuses)
    own_choice = all(status.method_reason or status.method == "condensed" for status in statuses)
    if own_choice and len(used) == 1 and report.method not in CENTRALISED:
        report.method = used[0]


def _add_slipped(report: Report, team: TeamMap, steps: list[tuple[int, int]]) -> None:
    if steps:
        graph = team.dataset.graph
        kept = team.kept & ~slipped_mask(graph.measurements, steps)
        report.cost = float(graph.costs(team.poses)[kept].sum())
        report.cost_measurements, report.slipped = int(kept.sum()), steps
        report.notes.append(
            f"loop closures outvoted the odometry where it slipped ({len(steps):,}): "
            "those steps were solved with very little weight, and the cost leaves them out"
        )


_FAILURES = {
    "stalled": "stalled short of the optimum",
    "diverged": "diverged, so the results are its last sound step",
    "out of budget": "ran out of its byte budget",
}
_ADVICE = {
    "stalled": "; try a lower --eta, or --method accelerated",
    "diverged": "; try a lower --gamma",
}


def _compare_with_two_stage(report: Report, team: TeamMap) -> None:
    """A change below eta proves nothing on a long trajectory, where every step is small."""
    graph = team.dataset.graph
    report.two_stage_cost = aim = float(graph.costs(two_stage(graph)).sum())
    if report.cost > STALLED_ABOVE * aim + ROUNDING:
        report.fail(
            f"{report.method} stalled: its changes fell below eta at a cost of {report.cost:.6g}, "
            f"where the centralised two-stage cost is {aim:.6g}{_ADVICE['stalled']}"
        )


def _ends(team: TeamMap, mask: Mask) -> list[tuple[int, int]]:
    table = team.dataset.graph.measurements
    return list(zip(table.source[mask].tolist(), table.target[mask].tolist(), strict=True))


def _error(team: TeamMap) -> Error | None:
    truth = team.dataset.truth
    if truth is None or truth.poses is None:
        return None
    known = np.isfinite(truth.poses).all(axis=(1, 2))
    if not known.any():
        return None
    frames = [known & (team.keyframe_frames == frame) for frame in team.groups()]
    errors = [pose_errors(team.poses[rows], truth.poses[rows]) for rows in frames if rows.any()]
    metres, radians = np.sqrt(np.mean(np.concatenate(errors, axis=1) ** 2, axis=1))
    return Error(float(metres), float(np.degrees(radians)))


def _outliers(team: TeamMap) -> Outliers | None:
    truth = team.dataset.truth
    if truth is None or truth.outliers is None:
        return None
    labelled, rejected = int(truth.outliers.sum()), int(team.rejected.sum())
    caught = int((truth.outliers & team.rejected).sum())
    return Outliers(
        labelled, caught / rejected if rejected else None, caught / labelled if labelled else None
    )


def _notes(team: TeamMap) -> list[str]:
    notes = []
    unused = int((team.across_frames & ~team.rejected).sum())
    if len(groups := team.groups()) > 1:
        cause = (
            f"the measurements between them ({unused}) were not used, and the cost leaves them out"
            if unused
            else f"they share no measurement{' that was kept' if team.across_frames.any() else ''}"
        )
        members = "; ".join(", ".join(robots) for robots in groups.values())
        notes.append(
            f"the robots stay in {len(groups)} separate frames ({members}): {cause}. "
            "Each group is solved in its own frame, and poses in different frames do not compare"
        )
    if team.rejected.any():
        notes.append("the cost is over the measurements that were kept, not those rejected")
    if team.unverified.any():
        notes.append("the unverified measurements were used with nothing to test them against")
    return notes
