"""Tells what happens to a swarm, from one poll of its daemons to the next."""

from agent.swarm.mission import Progress
from agent.swarm.progress import linked_pairs


class Story:
    def __init__(self) -> None:
        self.meetings = 0
        self._links: set[tuple[str, ...]] = set()
        self._frames: dict[str, str] = {}
        self._down: set[str] = set()

    def advance(self, progress: Progress) -> list[str]:
        statuses = progress.statuses
        links = linked_pairs(progress)
        down = self._frames.keys() - statuses.keys()
        events = [f"{robot} is down" for robot in sorted(down - self._down)]
        events += [f"{robot} is back" for robot in sorted(self._down - down)]
        events += [f"{one} and {other} part" for one, other in sorted(self._links - links)]
        events += [f"{one} and {other} meet" for one, other in sorted(links - self._links)]
        events += [
            f"{robot} moves into the frame of {status.frame}"
            for robot, status in statuses.items()
            if status.frame != self._frames.get(robot, robot)
        ]
        self.meetings += len(links - self._links)
        self._links, self._down = links, down
        self._frames.update((robot, status.frame) for robot, status in statuses.items())
        return events
