"""Shows a run as it goes, on standard error: a live line on a terminal, plain lines elsewhere."""

import time
from collections.abc import Collection, Iterator
from typing import Self

from rich.console import Console
from rich.filesize import decimal
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from agent.results import team_figures
from agent.results.progress import Progress, linked_pairs
from agent.swarm.mission import Mission
from protocol.team.status import Status

TERMINAL_SECONDS, PLAIN_SECONDS = 0.1, 5.0  # A spinner must move, and a log must not flood.


class Display:
    """A context that is called with each `Progress`."""

    def __init__(self, mission: Mission) -> None:
        self._robots = len(mission.settings)
        self._console = Console(
            stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True
        )
        self._spinner = Spinner("dots", Text("starting"))
        self._live = Live(
            self._spinner, console=self._console, transient=True, redirect_stdout=False
        )
        self._shown_at = time.monotonic()
        self._fallbacks: set[str] = set()

    def __enter__(self) -> Self:
        if self._console.is_interactive:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def __call__(self, progress: Progress) -> None:
        live = self._live.is_started
        if time.monotonic() - self._shown_at >= (TERMINAL_SECONDS if live else PLAIN_SECONDS):
            self._shown_at = time.monotonic()
            for fallback in team_figures.fallbacks(progress.statuses.values()):
                if fallback not in self._fallbacks:
                    self._fallbacks.add(fallback)
                    self._console.print(f"{progress.seconds:6.1f} s  {fallback}")
            line = self._describe(progress)
            if live:
                self._spinner.update(text=Text(line))
            else:
                self._console.print(line)

    def _describe(self, progress: Progress) -> str:
        statuses = progress.statuses.values()
        if not progress.seconds and len(statuses) < self._robots:
            return f"{len(statuses)} of {self._robots} daemons have started"
        facts = [
            *team_figures.methods(statuses),
            count(sum(status.keyframes for status in statuses), "keyframe"),
            count(len(linked_pairs(progress)), "link"),
            count(len({status.frame for status in statuses}), "frame"),
            _sent(statuses),
            *_work(statuses),
        ]
        return f"{progress.seconds:6.1f} s  {', '.join(facts)}"


def _sent(statuses: Collection[Status]) -> str:
    """A line has room for the largest purpose only."""
    totals = team_figures.totals(statuses)
    sent = f"{decimal(totals.bytes_sent)} sent"
    if not (totals.bytes_sent and totals.bytes_by_purpose):
        return sent
    purpose, size = max(totals.bytes_by_purpose.items(), key=lambda pair: pair[1])
    return f"{sent} ({size / totals.bytes_sent:.0%} {purpose})"


def _work(statuses: Collection[Status]) -> Iterator[str]:
    if slipped := team_figures.slipped_steps(statuses):
        yield count(len(slipped), "slip")
    meetings = (status.rendezvous for status in statuses)
    if epochs := [each for each in meetings if each and each.method != "condensed"]:
        largest = max(epochs, key=lambda rendezvous: len(rendezvous.members))
        change = "" if largest.change is None else f", change {largest.change:.2g}"
        yield f"{largest.stage}, round {largest.round}{change}"
    elif summaries := team_figures.oldest_summaries(statuses):
        oldest = max(summaries, key=lambda summary: summary.age or 0.0)
        yield f"oldest summary {team_figures.describe_summary(oldest)}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
