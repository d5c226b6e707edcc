"""The lines with which a run ends."""

from collections.abc import Iterator
from pathlib import Path

from rich.filesize import decimal

from agent.formats.result_files import MAP_FILE
from agent.results.team_figures import describe_age, describe_purposes
from agent.swarm.display import count
from agent.swarm.report import Report


def summarise(report: Report, out: Path) -> Iterator[str]:
    yield (
        f"{report.method} {'converged' if report.converged else 'did not converge'} "
        f"in {report.seconds:.1f} s: {count(report.robots, 'robot')}, "
        f"{count(report.keyframes, 'keyframe')}, {count(report.measurements, 'measurement')}, "
        f"{count(len(report.frames), 'frame')}"
    )
    for label, text in _figures(report):
        yield f"  {label:9} {text}"
    for note in report.notes:
        yield f"  {'note':9} {note}"
    yield f"  {'results':9} {out}"
    yield f"  {'picture':9} {out / MAP_FILE}"


def _figures(report: Report) -> Iterator[tuple[str, str]]:
    cost = f"{report.cost:.7g}"
    if report.cost_measurements < report.measurements:
        cost += f" over the {count(report.cost_measurements, 'measurement')} kept"
    if report.two_stage_cost is not None:
        cost += f" (centralised two-stage: {report.two_stage_cost:.7g})"
    yield "cost", cost
    if report.bytes_sent:
        work = count(report.rounds, "round")
        if report.epochs:
            work += f", {count(report.reductions, 'reduction')} in {count(report.epochs, 'epoch')}"
        yield "radio", f"{work}; {decimal(report.bytes_sent)} sent"
    if purposes := describe_purposes(report.bytes_by_purpose):
        yield "sent for", purposes
    if ages := report.summary_ages:
        robot = max(ages, key=lambda robot: ages[robot] or 0.0)
        yield "summaries", f"{len(ages):,}; the oldest is {robot}'s, {describe_age(ages[robot])}"
    if report.robust:
        verdicts = f"{len(report.rejected):,} rejected, {len(report.unverified):,} unverified"
        if labels := report.outliers:
            verdicts += (
                f"; against {count(labels.labelled, 'label')}, "
                f"precision {_share(labels.precision)} and recall {_share(labels.recall)}"
            )
        yield "outliers", verdicts
    if error := report.error:
        yield "error", f"{error.metres:.3g} m, {error.degrees:.3g} degrees RMS against the truth"
    if figures := report.object_map:
        text = f"{figures.mapped} mapped, for {figures.found} of the scene's {figures.in_scene}"
        if figures.metres is not None:
            text += f"; {figures.metres:.3g} m RMS and at most {figures.worst_metres:.3g} m off"
        yield "objects", text


def _share(share: float | None) -> str:
    return "undefined" if share is None else f"{share:.3f}"
