"""Plays a mission on real daemons that it starts itself."""

import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from agent.swarm.daemons import Daemons
from agent.swarm.mission import Ending, Mission, Progress
from agent.swarm.player import play
from agent.swarm.story import Story

MOST_NARRATED = 12
"""A larger team's meetings are too many to read."""


class Launcher:
    def __init__(self, out: Path, view: bool) -> None:
        self.story = Story()
        self._logs = out / "logs"
        self._view = view

    def play(self, mission: Mission, on_progress: Callable[[Progress], None]) -> Ending:
        def observe(progress: Progress) -> None:
            events = self.story.advance(progress)
            if not mission.held and len(mission.settings) <= MOST_NARRATED:
                for event in events:
                    _say(f"{progress.seconds:6.1f} s  {event}")
            on_progress(progress)

        # Unwinding, as Ctrl-C does, lets the daemons stop cleanly before the launcher is gone.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        with ExitStack() as stack:
            daemons = stack.enter_context(Daemons(mission, self._logs))
            _say(f"Started a daemon for each robot, with logs in {self._logs}. While they run:")
            _say(f"  covey status --socket {next(iter(daemons.sockets.values()))}")
            if self._view:
                from agent.view.server import serve_swarm

                _say(f"  watch them at {stack.enter_context(serve_swarm(daemons.folder))}")
            else:
                _say(f"  covey view {daemons.folder}")
            return play(mission, daemons.sockets, observe, daemons)


def _say(line: str) -> None:
    print(line, file=sys.stderr)
