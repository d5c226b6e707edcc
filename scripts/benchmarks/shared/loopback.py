"""Plays a mission on real daemons, on loopback, as `covey swarm` does."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from agent.results.progress import Progress
from agent.swarm.daemons import Daemons
from agent.swarm.mission import Ending, Mission
from agent.swarm.player import play


def on_daemons(mission: Mission, on_progress: Callable[[Progress], None] | None = None) -> Ending:
    with tempfile.TemporaryDirectory() as logs, Daemons(mission, Path(logs)) as daemons:
        return play(mission, daemons.sockets, on_progress, daemons)
