"""Running daemons, as a source for the page. It reads their control sockets and nothing else."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Self

from rich.filesize import decimal

from agent.control.api import DaemonStatus
from agent.results import team_figures
from agent.results.progress import EventTracker, Progress, linked_pairs
from agent.view.cloud import MAX_POINTS
from agent.view.follower import Follower
from agent.view.live_grids import LiveGrids
from agent.view.live_scans import PlacedScans
from agent.view.repair_text import describe_residual, describe_session, describe_set_aside
from agent.view.state import ChartPoint, History, RobotState, State, colours
from protocol.graph.keys import name_order
from protocol.team.status import Residual, Status

_PERIOD = 0.25  # Seconds: motion looks smooth, at little cost to the daemons.
_POLLS_A_SECOND = 40
"""For the whole swarm, however large."""
_WATCHED_FOR = 5.0  # Seconds after its last request that a page counts as open.
_LINGER = 1.5  # Seconds for an open page to fetch the final map.
_MAX_SAMPLES = 400  # About a chart's width in pixels.
_LISTED = 3  # Measurements, and sessions of each robot: the panel is narrow.
_MAX_EVENTS = 100  # The page shows only the latest.


class LiveSource:
    """Maps are fetched only while a page is open; figures always, so that charts reach back."""

    def __init__(self, title: str, find_sockets: Callable[[], Iterable[Path]]) -> None:
        self._title, self._find_sockets = title, find_sockets
        self._followers: dict[Path, Follower] = {}
        self._threads = [
            threading.Thread(target=job, daemon=True) for job in (self._supervise, self._make_grids)
        ]
        self._grids = LiveGrids()
        self._stopping = threading.Event()
        self._start = time.monotonic()
        self._asked = -math.inf
        self._history: History = []
        self._spacing = _PERIOD
        self._events: deque[tuple[float, str]] = deque(maxlen=_MAX_EVENTS)

    def __enter__(self) -> Self:
        for thread in list(self._threads):
            thread.start()
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._stopping.set()
        if failure is None and self._watched:
            # An open page gets the final map before the server goes.
            deadline = time.monotonic() + _WATCHED_FOR
            for thread in self._threads:
                thread.join(max(0.0, deadline - time.monotonic()))
            time.sleep(_LINGER)

    def state(self) -> State:
        self._asked = time.monotonic()
        known = self._known()
        statuses: list[Status] = [status for status, _ in known.values()]
        names = [*known, *(each.name for status in statuses for each in status.neighbours)]
        facts = [
            ("method", ", ".join(team_figures.methods(statuses)) or "none yet"),
            ("keyframes", f"{sum(status.keyframes for status in statuses):,}"),
            ("frames", f"{len({status.frame for status in statuses}):,}"),
            ("links", f"{len(linked_pairs(self._progress())):,}"),
            ("sent", decimal(sum(status.totals.bytes_sent for status in statuses))),
        ]
        robots = [_robot_state(*pair) for pair in known.values()]
        details, events = _details(statuses), list(self._events)
        details += _to_repair(statuses, [each for _, one in known.values() for each in one.worst])
        if scans := [_describe_scans(*it) for it in known.values() if it[0].scans.state != "off"]:
            details.append(("scans", "\n".join(scans)))
        grids = self._grids.versions()
        return State(self._title, True, robots, colours(names), facts, details, events, grids)

    def history(self) -> History:
        return list(self._history)

    def drawing(self, robot: str) -> bytes | None:
        pair = self._known().get(robot)
        return pair[1].drawing if pair else None

    def scans(self, robot: str, edition: int, held: int) -> bytes | None:
        pair = self._known().get(robot)
        return pair[1].scans.lacking(edition, held) if pair else None

    def cloud(self, frame: str) -> bytes | None:
        return None

    def grid(self, frame: str) -> bytes | None:
        return self._grids.get(frame)

    @property
    def _points_each(self) -> int:
        scanning = sum(status.scans.state != "off" for status, _ in self._known().values())
        return MAX_POINTS // max(1, scanning)

    @property
    def _watched(self) -> bool:
        return time.monotonic() - self._asked < _WATCHED_FOR

    @property
    def _period(self) -> float:
        return max(_PERIOD, len(self._followers) / _POLLS_A_SECOND)

    def _known(self) -> dict[str, tuple[DaemonStatus, Follower]]:
        """The daemons that have answered at some time, lowest name first."""
        pairs = [(each.status, each) for each in list(self._followers.values()) if each.status]
        pairs.sort(key=lambda pair: name_order(pair[0].robot))
        return {status.robot: (status, follower) for status, follower in pairs}

    def _progress(self) -> Progress:
        known = self._known().items()
        up: dict[str, Status] = {name: status for name, (status, each) in known if not each.down}
        return Progress(round(time.monotonic() - self._start, 2), up)

    def _follow(self, follower: Follower) -> None:
        with follower.client:
            while not self._stopping.is_set():
                follower.refresh(draw=self._watched, most_points=self._points_each)
                self._stopping.wait(self._period)
            if self._watched:
                follower.refresh(draw=True, urgent=True, most_points=self._points_each)

    def _make_grids(self) -> None:
        while not self._stopping.wait(_PERIOD):
            if self._watched:
                self._grids.refresh(self._placed())
        if self._watched:
            for thread in self._threads[2:]:  # The followers', which fetch the final map.
                thread.join(_WATCHED_FOR)
            self._grids.refresh(self._placed(), urgent=True)

    def _placed(self) -> list[PlacedScans]:
        return [follower.scans.placed for _, follower in self._known().values()]

    def _supervise(self) -> None:
        tracker = EventTracker()
        while not self._stopping.is_set():
            for socket in set(self._find_sockets()) - set(self._followers):
                follower = self._followers[socket] = Follower(socket)
                thread = threading.Thread(target=self._follow, args=[follower], daemon=True)
                thread.start()
                self._threads.append(thread)
            progress = self._progress()
            self._events.extend((progress.seconds, event) for event in tracker.advance(progress))
            self._sample(progress)
            self._stopping.wait(self._period)

    def _sample(self, progress: Progress) -> None:
        if self._history and progress.seconds - self._history[-1][0] < 0.9 * self._spacing:
            return
        figures = {name: _figures(status) for name, status in progress.statuses.items()}
        self._history.append((progress.seconds, figures))
        if len(self._history) > _MAX_SAMPLES:
            self._history, self._spacing = self._history[::2], 2 * self._spacing


def _details(statuses: list[Status]) -> list[tuple[str, str]]:
    summaries = team_figures.oldest_summaries(statuses)
    slips = (
        f"{status.robot}: {team_figures.describe_steps(status.slipped)}"
        for status in statuses
        if status.slipped
    )
    return [
        ("method", "; ".join(team_figures.fallbacks(statuses))),
        (
            "sent for",
            team_figures.describe_purposes(team_figures.totals(statuses).bytes_by_purpose),
        ),
        ("summaries", "; ".join(map(team_figures.describe_summary, summaries))),
        ("slipped", "; ".join(slips)),
    ]


def _to_repair(statuses: list[Status], residuals: list[Residual]) -> list[tuple[str, str]]:
    """With the ids and numbers that `covey retract` takes."""
    worst = sorted({each.id: each for each in residuals}.values(), key=lambda r: -(r.cost or 0.0))
    sessions = (
        f"{status.robot}: {describe_session(each)}"
        for status in statuses
        if len(status.sessions) > 1
        for each in status.sessions[-_LISTED:]
    )
    aside = {describe_set_aside(each) for status in statuses for each in status.set_aside}
    return [
        ("worst fits", "; ".join(map(describe_residual, worst[:_LISTED]))),
        ("sessions", "; ".join(sessions)),
        ("set aside", "; ".join(sorted(aside))),
        ("warnings", "; ".join(f"{each.robot}: {w}" for each in statuses for w in each.warnings)),
    ]


def _describe_scans(status: DaemonStatus, follower: Follower) -> str:
    scans = status.scans
    counts = {"scan": scans.scans, "closure": scans.closures, "place": scans.places}
    figures = ", ".join(f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
    parts = (
        scans.state if scans.state != "running" else None,
        f"{figures} ({'shared' if scans.shared else 'not shared'})",
        scans.message,
        follower.scans.problem,
    )
    return f"{status.robot}: {'; '.join(filter(None, parts))}"


def _figures(status: Status) -> ChartPoint:
    solve, rendezvous = status.last_solve, status.rendezvous
    cost, change = solve.cost if solve else None, rendezvous.change if rendezvous else None
    return ChartPoint(cost, change, status.totals.bytes_sent)


def _robot_state(status: Status, follower: Follower) -> RobotState:
    if follower.down:
        activity = "down"
    elif status.keyframes and not status.localised:
        activity = "not localised"
    elif status.rendezvous and status.rendezvous.method == "condensed":
        activity = "exchanging"
    elif rendezvous := status.rendezvous:
        activity = f"round {rendezvous.round}" if rendezvous.members else "meeting"
    else:
        activity = status.last_solve.result if status.last_solve else "idle"
    links = [each.name for each in status.neighbours if each.linked and not follower.down]
    return RobotState(
        status.robot, status.frame, status.keyframes, activity, links, follower.version
    )
