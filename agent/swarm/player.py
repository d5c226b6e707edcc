"""Plays a mission against running daemons, in real time, and knows when it is over."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Protocol

from agent.results.progress import Progress
from agent.swarm.mission import Ending, Mission, all_settled
from agent.swarm.robot_feed import RobotFeed
from protocol.graph.errors import CoveyError
from protocol.team.status import Status

FEED_SECONDS = 0.05  # Input is at most this late.
POLL_SECONDS = 0.2  # Statuses cost the daemons more than input does.
POLL_SECONDS_EACH = 0.02
"""A large team is polled less often, to leave the processors to its daemons."""
SILENT_SECONDS = 60.0  # Then a daemon is taken to hang, and not just to be busy.
STARTING_SECONDS_EACH = 15.0
"""A starting daemon may stay silent this much longer for each that shares its processors."""
IDLE_SECONDS, SOLVING_SECONDS = 60.0, 600.0
"""How long nothing may change after the last input: with no rendezvous, and with one."""
LIMIT_SECONDS = 3600.0
"""How long the team may go on after the last input."""


class Processes(Protocol):
    """Whoever started the daemons."""

    def start(self, robot: str) -> None: ...
    def kill(self, robot: str) -> None: ...
    def deaths(self) -> list[str]: ...


class MissionFailed(CoveyError):
    """The mission could not go on. `ending` has what the daemons that still answer know."""

    def __init__(self, cause: str, ending: Ending) -> None:
        super().__init__(cause)
        self.ending = ending


def play(
    mission: Mission,
    sockets: Mapping[str, Path],
    on_progress: Callable[[Progress], None] | None = None,
    processes: Processes | None = None,
) -> Ending:
    """Waits for the sockets to appear. Without `processes`, the mission's crashes are left out."""
    parts = {
        name: RobotFeed(name, sockets[name], inputs, mission.scans[name]() if mission.scans else ())
        for name, inputs in mission.inputs.items()
    }
    player = _Player(mission, parts, processes, on_progress or (lambda _: None))
    try:
        player.play()
        ending = player.ending(settled=True)
        if lost := parts.keys() - ending.estimates.keys():
            raise CoveyError(f"the daemon of {min(lost)} stopped before it gave its estimate")
        return ending
    except CoveyError as error:
        raise MissionFailed(str(error), player.ending(settled=False)) from None
    finally:
        for part in parts.values():
            part.close()


class _Player:
    def __init__(
        self,
        mission: Mission,
        parts: dict[str, RobotFeed],
        processes: Processes | None,
        on_progress: Callable[[Progress], None],
    ) -> None:
        self._mission = mission
        self._parts = parts
        self._processes = processes
        self._on_progress = on_progress
        self._held = mission.held
        self._poll_seconds = max(POLL_SECONDS, POLL_SECONDS_EACH * len(parts))
        switches = [(crash.at, False, crash.robot) for crash in mission.crashes]
        switches += [(crash.at + crash.seconds, True, crash.robot) for crash in mission.crashes]
        self._switches = deque(sorted(switches) if processes else ())
        self._activity: object = None
        self._changed_at = self._fed_at = 0.0

    def play(self) -> None:
        while not all(map(_is_ready, self._parts.values())):
            time.sleep(self._poll_seconds)
            self._poll(0.0)
        start = time.monotonic()
        seconds = paused = next_poll = 0.0
        at_rest_before: object = None
        while True:
            before, seconds = seconds, time.monotonic() - start
            if any(map(_is_behind, self._parts.values())):
                paused += seconds - before
            self._play_due(seconds - paused)
            if seconds >= next_poll:
                self._poll(seconds)
                self._check_limits(seconds)
                # Daemons are polled one by one, so one poll can miss a message on its way.
                at_rest = self._activity if self._at_rest() else None
                if at_rest is not None and at_rest == at_rest_before:
                    if not self._held:
                        return
                    self._release()
                    at_rest = None
                at_rest_before = at_rest
                next_poll = time.monotonic() - start + self._poll_seconds
            time.sleep(FEED_SECONDS)

    def ending(self, settled: bool) -> Ending:
        estimates = {name: part.estimate() for name, part in self._parts.items()}
        known = {name: estimate for name, estimate in estimates.items() if estimate}
        scans = {name: part.kept_scans() for name, part in self._parts.items()}
        unmatched = {name: p.status.scans.unmatched for name, p in self._parts.items() if p.status}
        return Ending(self._statuses(), known, settled, scans, unmatched)

    def _play_due(self, seconds: float) -> None:
        while self._processes and self._switches and self._switches[0][0] <= seconds:
            _, on, robot = self._switches.popleft()
            if on:
                self._processes.start(robot)
                self._parts[robot].restart()
            else:
                self._parts[robot].crash()
                self._processes.kill(robot)
        for part in self._parts.values():
            part.feed(seconds)

    def _release(self) -> None:
        self._held = False
        for part in reversed(self._parts.values()):
            part.release()

    def _poll(self, seconds: float) -> None:
        for part in self._parts.values():
            part.poll()
            starting = 0.0 if part.status else STARTING_SECONDS_EACH * len(self._parts)
            patience = SILENT_SECONDS + starting
            if part.silence > patience:
                raise CoveyError(f"the daemon of {part.name} has not answered for {patience:.0f} s")
        if self._processes and (deaths := self._processes.deaths()):
            raise CoveyError("; ".join(deaths[:3]))
        statuses = self._statuses()
        activity = [_activity(status) for status in statuses.values()]
        if activity != self._activity:
            self._activity, self._changed_at = activity, seconds
        up = {name: status for name, status in statuses.items() if self._parts[name].answering}
        self._on_progress(Progress(seconds, up))

    def _statuses(self) -> dict[str, Status]:
        return {name: part.status for name, part in self._parts.items() if part.status}

    def _playing(self) -> bool:
        parts = self._parts.values()
        return bool(self._switches) or any(
            part.pending or part.next_scan or not part.answering for part in parts
        )

    def _at_rest(self) -> bool:
        parts = self._parts.values()
        if not all(part.answering for part in parts):
            return False
        if self._held:
            if any(part.pending and part.pending[0][0] <= 0 for part in parts):
                return False
        elif self._playing():
            return False
        if any(part.status and part.status.perception.waiting for part in parts):
            return False
        ranges = {
            (part.name, peer): last.metres for part in parts for peer, last in part.ranges.items()
        }
        return all_settled(self._mission, ranges, self._statuses())

    def _check_limits(self, seconds: float) -> None:
        if self._playing():
            self._fed_at = seconds
        solving = any(status.rendezvous for status in self._statuses().values())
        idle = seconds - max(self._changed_at, self._fed_at)
        if idle > (SOLVING_SECONDS if solving else IDLE_SECONDS):
            obstacles = "; ".join(islice(_obstacles(self._statuses()), 3))
            raise CoveyError(
                f"nothing changed for {idle:.0f} s: {obstacles or 'a link is missing'}"
            )
        if seconds - self._fed_at > LIMIT_SECONDS:
            raise CoveyError(f"the team had not settled {LIMIT_SECONDS:.0f} s after its last input")


def _is_ready(part: RobotFeed) -> bool:
    """A robot that set off before its perception had started would skip most of its frames."""
    return part.answering and not (part.status and part.status.perception.state == "starting")


def _is_behind(part: RobotFeed) -> bool:
    """Whether a frame queues behind another. A whole team shares these processors, so it waits."""
    perception = part.status.perception if part.answering and part.status else None
    return part.behind or bool(
        perception and perception.state == "running" and perception.waiting > 1
    )


def _obstacles(statuses: Mapping[str, Status]) -> Iterator[str]:
    for name, status in statuses.items():
        yield from (f"at {name}, {failure}" for failure in status.failures)
        for peer in status.neighbours:
            if peer.measurements and not peer.linked:
                yield f"{name} has no link with {peer.name} ({peer.reason})"
    for name, status in statuses.items():
        if not status.settled:
            yield f"{name} waits for {', '.join(status.waiting_for) or 'a solve'}"


def _activity(status: Status) -> object:
    """All that changes while a robot works, and nothing that heartbeats change."""
    totals = status.totals
    counts = totals.epochs, totals.rounds, totals.reductions, status.measurements, status.objects
    linked = [neighbour.name for neighbour in status.neighbours if neighbour.linked]
    places = totals.bytes_by_purpose.get("places")
    return counts, places, status.frame, status.rendezvous, linked
