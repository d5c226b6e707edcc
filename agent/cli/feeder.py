"""Feeds files and pipes to a daemon, and names what it refuses."""

import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from agent.client import Client, Images, Input, Odometry, Unreachable
from agent.control.api import MAX_BATCH
from agent.view.status_text import printable
from protocol.graph.errors import BadInput

if TYPE_CHECKING:
    from agent.formats.dataset import Dataset

_MAX_HELD_IMAGES = 8  # Frames that wait for their odometry; each is megabytes.
_PERCEPTION_POLL_SECONDS = 0.02  # Short beside the work on a frame.


class Feeder:
    """The readers are imported as they are needed: a pipe of JSON Lines loads no numpy."""

    def __init__(self, client: Client, source: str) -> None:
        self.refused = 0
        self._client = client
        self._source = source
        self._kept = self._images = self._scans = 0
        self._start = client.status()

    def summary(self) -> str:
        images = f" and {self._images:,} RGB-D images" if self._images else ""
        taken = f"{self._scans:,} scans" if self._scans else f"{self._kept:,} inputs"
        return f"{self._start.robot} took {taken}{images}; {self.refused:,} refused"

    @property
    def takes_images(self) -> bool:
        return self._start.perception.state != "off"

    def takes_scans(self, path: Path, is_bag: bool) -> bool:
        """A bag has always given its odometry, so its scans go only to a robot set up for them."""
        from agent.formats.scan_inputs import holds_scans

        scans = self._start.scans
        if not is_bag or scans.shared or scans.state != "off":
            return holds_scans(path)
        if holds_scans(path):
            print(
                f"covey: {path}: its scans are left out; --scan-topic feeds them", file=sys.stderr
            )
        return False

    def feed_scans(
        self, path: Path, robots: int | None, topic: str | None, scan_topic: str | None
    ) -> None:
        """At the matcher's pace, and until it has matched the last."""
        from agent.formats.scan_inputs import read_scan_team

        logs, name = read_scan_team(path, robots, topic, scan_topic), self._start.robot
        if len(logs) > 1 and name not in logs:
            raise self._not_among(logs)
        for note in (note for log in logs.values() for note in log.notes):
            print(f"covey: {printable(note)}", file=sys.stderr)
        for scan in logs[name] if len(logs) > 1 else next(iter(logs.values())):
            if isinstance(scan, str):
                self._refuse(scan)
            else:
                self._client.scan(scan, wait=True)
                self._scans += 1
        while (now := self._client.status().scans).waiting and now.state != "failed":
            time.sleep(_PERCEPTION_POLL_SECONDS)
        before = self._start.scans
        if lost := now.waiting + now.refused - before.refused + now.skipped - before.skipped:
            self._refuse(
                f"{self._source}: {lost:,} scans were not matched: {now.message or 'see the log'}"
            )
            self._scans, self.refused = self._scans - lost, self.refused + lost - 1

    def _not_among(self, robots: Iterable[str]) -> BadInput:
        return BadInput(
            f"{self._source}: holds the robots {', '.join(robots)}, and the daemon is "
            f"{self._start.robot}: give it one of those names"
        )

    def feed_lines(self, path: Path | None) -> None:
        from agent.formats.json_lines import read_inputs

        for lines in read_inputs(path):
            self._feed([(f"{self._source}, line {number}", item) for number, item in lines])

    def feed_file(self, path: Path, robots: int | None) -> None:
        from agent.formats.feeds import odometry_inputs, robot_inputs
        from agent.formats.inputs import is_trajectory, read_dataset

        inputs: Sequence[Input]
        if robots is None and path.is_file() and is_trajectory(path):
            inputs = odometry_inputs(path)
        else:
            dataset = read_dataset(path, robots)
            for note in dataset.notes:
                print(note, file=sys.stderr)
            inputs = [item for _, item in robot_inputs(*self._own_part(dataset))]
        self._feed([(self._place(item), item) for item in inputs])

    def _own_part(self, dataset: "Dataset") -> tuple["Dataset", str]:
        graph, name = dataset.graph, self._start.robot
        if len(graph.robots) == 1:
            return dataset, graph.robots[0]
        numbered = tuple(map(_numbered, graph.robots))
        if name in numbered and name not in graph.robots:
            graph = replace(graph, robots=numbered)
        if name not in graph.robots:
            raise self._not_among(graph.robots)
        # The neighbours may be fed other files, so all that touches this robot is its own to tell.
        index, table = graph.robots.index(name), graph.by_row
        maker = dataset.maker.copy()
        maker[(graph.owner[table.source] == index) | (graph.owner[table.target] == index)] = index
        return replace(dataset, graph=graph, maker=maker), name

    def feed_bag(
        self, path: Path, topic: str | None, depth_topic: str | None, images_only: bool = False
    ) -> None:
        from agent.formats.bag_inputs import read_bag

        batch: list[tuple[str, Input | str]] = []
        held: list[Images] = []
        for item in read_bag(path, topic, depth_topic, self.takes_images):
            if isinstance(item, str):
                self._refuse(item)
            elif isinstance(item, Images):
                held.append(item)
            elif not images_only:
                batch.append((self._place(item), item))
            # Images wait for the odometry after them, which tells where they were taken.
            covered = held and isinstance(item, Odometry)
            if covered or len(batch) == MAX_BATCH or len(held) == _MAX_HELD_IMAGES:
                self._feed(batch)
                self._offer(held)
                batch, held = [], []
        self._feed(batch)
        self._offer(held)

    def _offer(self, frames: list[Images]) -> None:
        """At perception's pace: unlike a camera, a recording can wait."""
        for images in frames:
            before = self._client.status().perception
            self._client.offer(images)
            while (now := self._client.status().perception).waiting and now.state != "failed":
                time.sleep(_PERCEPTION_POLL_SECONDS)
            if now.state == "failed" or now.refused > before.refused:
                self._refuse(f"{self._source}: {now.message}")
            else:
                self._images += 1

    def _place(self, item: Input) -> str:
        stamp = getattr(item, "stamp", None)
        return self._source if stamp is None else f"{self._source}, stamp {stamp}"

    def _feed(self, placed: Sequence[tuple[str, Input | str]]) -> None:
        """Each is an input, or the cause for which its reader refused it."""
        causes = {row: item for row, (_, item) in enumerate(placed) if isinstance(item, str)}
        inputs = {row: item for row, (_, item) in enumerate(placed) if not isinstance(item, str)}
        rows = list(inputs)
        try:
            refusals = self._client.feed(inputs.values())
        except Unreachable as error:
            raise Unreachable(
                f"{error}. It has kept the first {self._kept:,} inputs or more; "
                "feeding them again is safe"
            ) from None
        causes |= {rows[refusal.index]: refusal.cause for refusal in refusals}
        self._kept += len(placed) - len(causes)
        for row in sorted(causes):
            self._refuse(f"{placed[row][0]}: {causes[row]}")

    def _refuse(self, message: str) -> None:
        self.refused += 1
        print(f"covey: {printable(message)}", file=sys.stderr)


def _numbered(robot: str) -> str:
    """The robots a, b, c of GTSAM keys are r0, r1, r2 to a team that is named so."""
    from agent.formats.gtsam_keys import LETTERS

    return {chr(code): f"r{index}" for index, code in enumerate(LETTERS)}.get(robot, robot)
