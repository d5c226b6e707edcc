"""What a team's statuses add up to, for the report, the terminal and the page alike."""

from collections.abc import Collection, Iterable, Mapping

from rich.filesize import decimal

from protocol.graph.keys import name_order
from protocol.team.status import Status, SummaryStatus, Totals


def totals(statuses: Iterable[Status]) -> Totals:
    return sum((status.totals for status in statuses), Totals())


def rounds(statuses: Collection[Status]) -> int:
    """Each round of lock-step once, and the versions of the summary that changed most often."""
    versions = max((status.totals.summaries for status in statuses), default=0)
    return totals(statuses).led_rounds + versions


def methods(statuses: Iterable[Status]) -> list[str]:
    return sorted({status.method for status in statuses})


def fallbacks(statuses: Iterable[Status]) -> list[str]:
    """A sentence for each reason why robots are not on `condensed`."""
    robots: dict[tuple[str, str], list[str]] = {}
    for status in statuses:
        if status.method_reason:
            robots.setdefault((status.method, status.method_reason), []).append(status.robot)
    return [
        f"{', '.join(sorted(names, key=name_order))} fell back to {method}: {reason}"
        for (method, reason), names in robots.items()
    ]


def oldest_summaries(statuses: Iterable[Status]) -> list[SummaryStatus]:
    """Of each robot's summary, the oldest copy that any holds. A known age beats an unknown."""
    copies = [summary for status in statuses for summary in status.summaries]
    copies.sort(key=lambda each: (each.age is not None, each.age or 0.0, -each.version))
    oldest = {summary.robot: summary for summary in copies}
    return [oldest[robot] for robot in sorted(oldest, key=name_order)]


def slipped_steps(statuses: Iterable[Status]) -> list[tuple[int, int]]:
    return sorted(step for status in statuses for step in status.slipped)


def describe_purposes(bytes_by_purpose: Mapping[str, int]) -> str:
    """The largest first."""
    ranked = sorted(bytes_by_purpose.items(), key=lambda pair: -pair[1])
    return ", ".join(f"{purpose} {decimal(size)}" for purpose, size in ranked if size)


def describe_steps(steps: Iterable[tuple[int, int]]) -> str:
    return ", ".join(f"{source} to {target}" for source, target in steps)


def describe_summary(summary: SummaryStatus) -> str:
    return f"{summary.robot}: version {summary.version:,}, {describe_age(summary.age)}"


def describe_age(seconds: float | None) -> str:
    return "of unknown age" if seconds is None else f"{duration(seconds)} old"


def duration(seconds: float) -> str:
    for unit, scale in (("h", 3600), ("min", 60)):
        if seconds >= 2 * scale:
            return f"{seconds / scale:.0f} {unit}"
    return f"{seconds:.0f} s"
