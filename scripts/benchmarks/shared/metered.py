"""A simulator that knows how much CPU time each robot takes."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from agent.swarm.mission import Mission
from agent.swarm.simulator import Simulator
from protocol.team.inputs import Input


class Metered(Simulator):
    """Intake, receiving, polling and solving count. A daemon's store and TLS are not simulated."""

    def __init__(self, mission: Mission, seed: int = 0) -> None:
        self.cpu_seconds: dict[str, float] = defaultdict(float)
        super().__init__(mission, seed)

    def feed(self, name: str, inputs: Iterable[Input]) -> None:
        with self._charged_to(name):
            super().feed(name, inputs)

    def poll(self, name: str) -> None:
        with self._charged_to(name):
            super().poll(name)

    def _deliver(self, sender: str, receiver: str, packet: bytes) -> None:
        with self._charged_to(receiver):
            super()._deliver(sender, receiver, packet)

    @contextmanager
    def _charged_to(self, name: str) -> Iterator[None]:
        before, started = self.cpu_seconds[name], time.process_time()
        yield
        # Set and not added, as a feed includes a poll.
        self.cpu_seconds[name] = before + time.process_time() - started
