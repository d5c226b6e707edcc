"""The worker process for scans. It takes a `Start`, and then jobs."""

from collections.abc import Iterator
from pathlib import Path
from random import SystemRandom

import msgspec

from agent.daemon.perception.pipes import answer_requests
from agent.daemon.perception.scans.jobs import ScanJob, ScanResult, Start, Started
from agent.daemon.perception.scans.matcher import Matcher
from agent.store.lidar import LidarStore
from protocol.graph.errors import CoveyError

NICENESS = 2
"""Heartbeats come first. A scan cannot wait as a camera's frame can."""


def _answers(requests: Iterator[bytes]) -> Iterator[Started | ScanResult]:
    start = msgspec.msgpack.decode(next(requests), type=Start)
    try:
        store = LidarStore(Path(start.folder))
        matcher = Matcher(store, start.mount, range(*start.keyframes), SystemRandom())
        started = matcher.start()
    except CoveyError as error:
        yield Started(problem=str(error))
        return
    yield started
    for request in requests:
        try:
            yield matcher.do(msgspec.msgpack.decode(request, type=ScanJob))
        except CoveyError as error:
            yield ScanResult(problem=str(error))
            return


if __name__ == "__main__":
    answer_requests(_answers, NICENESS)
