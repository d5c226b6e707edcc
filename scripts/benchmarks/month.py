"""What `map.max_keyframes` saves and costs, on a patrol that never ends."""

import gc
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from agent.swarm.simulator import Simulator
from benchmarks.harness.selection import chosen
from benchmarks.harness.table import Cells, Figure, Row, varying
from benchmarks.shared.processes import counter, peak_megabytes
from benchmarks.shared.waiting import seconds_until
from protocol.team.inputs import Input
from protocol.team.settings import MapSettings, Settings
from tests.end_to_end.lone_daemon import LoneDaemon
from tests.protocol.team.month.front_ends import errors, simulate
from tests.protocol.team.month.patrol import LAP, Patrol

DAYS, PERIODS = 30, 3
LIMIT, DAEMON_LIMIT = 600, 4_000
MOST_ERROR, LEVEL = 1.2, 1.1
"""Times the error with no limit. And the most growth from one period to the next."""
CASES: dict[str, dict[str, Any]] = {
    "first": {"recall": "first"},
    "last": {"recall": "last"},
    "any": {"recall": "any"},
    "between robots": {"recall": "any", "own": 0, "shared": 6},
}
_BATCH_SECONDS = 2.5
"""Between two laps. Input then never pauses for long enough for summaries to be made exact."""


def patrol(only: str | None, keyframes: int) -> Iterator[Row]:
    """Three simulated robots, all in range, make so many keyframes a day each. A loop closure
    names the first visit to a place, the last, or any. Memory is the first robot's state, and bytes
    are what it sends in a day: means over each ten days. The error is over all keyframes of all
    robots. The team with no limit gets the same inputs, all at once."""
    for case in chosen(CASES, only):
        team, whole = Patrol("abc", **CASES[case]), simulate("abc", Settings())
        laps = [team.drive(LAP) for _ in range(DAYS * max(keyframes // LAP, 1))]
        limited, kept, sent = _live(laps)
        for name in team.fronts:
            whole.feed(name, [each for lap in laps for each in lap[name]])
        whole.run()
        error, least = (
            team.error({name: host.robot for name, host in each.hosts.items()})
            for each in (limited, whole)
        )
        memory, traffic = (np.reshape(each, (PERIODS, -1)).mean(axis=1) for each in (kept, sent))
        traffic *= len(laps) / DAYS
        cells: Cells = {
            "MB": {str(n): varying(each / 1e6, "{:.1f}") for n, each in enumerate(memory)},
            "MB, no limit": varying(_state_bytes(whole) / 1e6, "{:.0f}"),
            "kB a day": {str(n): Figure(each / 1e3, "{:.0f}") for n, each in enumerate(traffic)},
            "error m": Figure(error, "{:.3f}"),
            "no limit": Figure(least, "{:.3f}"),
            "ratio": Figure(error / least, "{:.2f}"),
        }
        level = memory[-1] < LEVEL * memory[-2] and traffic[-1] < LEVEL * traffic[-2]
        yield Row({"closures": case}, cells, bool(level and error <= MOST_ERROR * least))


def _live(laps: list[dict[str, list[Input]]]) -> tuple[Simulator, list[int], list[int]]:
    """With the memory after each lap, and the bytes sent in it."""
    simulator, kept, sent = simulate("abc", Settings(map=MapSettings(LIMIT))), [], [0]
    for lap in laps:
        for name, inputs in lap.items():
            simulator.feed(name, inputs)
        simulator.script(simulator.now + _BATCH_SECONDS, lambda: None)
        simulator.run(overtime=0)
        kept.append(_state_bytes(simulator))
        sent.append(simulator.statuses()["a"].totals.bytes_sent)
    simulator.run()
    return simulator, kept, np.diff(sent).tolist()


def _state_bytes(simulator: Simulator) -> int:
    """Of all that the first robot's state machine refers to, but for its store."""
    host = simulator.hosts["a"]
    seen, todo, total = {id(host.slots)}, [host.robot], 0
    while todo:
        each: Any = todo.pop()
        if id(each) not in seen and not isinstance(each, type | ModuleType | FunctionType):
            seen.add(id(each))
            total += sys.getsizeof(each)
            todo += [each.base] if isinstance(each, np.ndarray) else gc.get_referents(each)
            todo += [getattr(each, name) for name in getattr(each, "__struct_fields__", ())]
    return total


def daemon(keyframes: int) -> Iterator[Row]:
    """One robot in 3D with a limit of 4,000, fed as fast as it settles, 1,000 keyframes at a time.
    A pose query is timed every 50 ms meanwhile. The error is of all that `covey export` writes."""
    team, config = (
        Patrol(["r0"], recall="first", planar=False),
        f"[map]\nmax_keyframes = {DAEMON_LIMIT}",
    )
    with tempfile.TemporaryDirectory() as folder, LoneDaemon(Path(folder), config) as lone:
        client, slowest = lone.start().client, 0.0

        def settled() -> bool:
            nonlocal slowest
            asked = time.monotonic()
            client.pose()
            slowest = max(slowest, time.monotonic() - asked)
            return bool(client.status().settled)

        for part in range(1, 6):
            while len(team.fronts["r0"].truth) < keyframes * part // 5:
                client.feed(team.drive(1000)["r0"])
                seconds_until(settled)
            lone.covey("export", "--out", Path(folder, "map"))
            found, truth = np.loadtxt(Path(folder, "map/r0.tum"))[:, 1:4], team.fronts["r0"].truth
            error = np.sqrt(np.mean(errors(found, np.array(truth)[:, :3, 3]) ** 2))
            status, pid = client.status(), lone.process.pid
            cells = {
                "in the graph": varying(status.keyframes, "{:,}"),
                "rejected": varying(status.rejected),
                "error m": varying(error, "{:.3f}"),
                "MB now": varying(counter(pid, "status", "VmRSS") * 1024 / 1e6, "{:.0f}"),
                "peak MB": varying(peak_megabytes(pid), "{:.0f}"),
                "store MB": varying(lone.store.stat().st_size / 1e6, "{:.0f}"),
                "slowest pose s": varying(slowest, "{:.2f}"),
            }
            yield Row({"keyframes": f"{len(truth):,}"}, cells, status.keyframes <= DAEMON_LIMIT)
