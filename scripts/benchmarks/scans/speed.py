"""Whether a robot keeps up with its lidar, and how its search grows."""

import os
import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from random import Random

import numpy as np

from agent.daemon.perception.scans.jobs import ScanJob
from agent.daemon.perception.scans.matcher import Matcher
from agent.store.lidar import LidarStore
from agent.swarm.request import Request
from agent.swarm.scans.plan import plan_scans
from benchmarks.harness.table import Cells, Figure, Row, varying
from benchmarks.shared.processes import children, cpu_seconds, peak_megabytes
from perception.scans.archive import Place
from perception.scans.descriptor import ANGLES, RINGS, harmonics, likeness
from perception.scans.own_places import OwnPlaces
from perception.scans.whereabouts import Whereabouts
from protocol.graph import pose
from tests.end_to_end.lone_daemon import LoneDaemon, eventually
from tests.perception.scans.logs import cut

RATE, MOST_MEGABYTES = 10.0, 1000
_LIDARS = {"2D, 1,080 beams": (1, 1080), "3D, 16 x 1,800": (16, 1800)}
_LAP = [[0, 0], [25, 0], [25, 20], [0, 20]]
_SIZES, _QUERIES = (1000, 10_000, 100_000), 100


def rate(seconds: float) -> Iterator[Row]:
    """A robot drives laps of 90 m at 2 m/s, so it closes loops half of the time. Its daemon and
    worker share one core. The delay is the most scans that were ever waiting."""
    for name, (beams, columns) in _LIDARS.items():
        with tempfile.TemporaryDirectory() as folder, LoneDaemon(Path(folder)) as daemon:
            scenario = Path(folder, "laps.toml")
            scenario.write_text(
                f"[lidar]\nbeams = {beams}\ncolumns = {columns}\n"
                f'[[robots]]\nname = "r0"\nspeed = 2.0\npath = {_LAP * 50}\n'
            )
            timed = plan_scans(Request(scenario, Path(folder))).mission.scans["r0"]()
            first, *scans = (scan for _, scan in islice(timed, int(seconds * RATE)))
            core = {max(os.sched_getaffinity(0))}
            daemon.start(preexec_fn=lambda core=core: os.sched_setaffinity(0, core))
            daemon.client.scan(first)
            eventually(lambda: daemon.client.status().scans.scans)
            pids = [daemon.process.pid, *children(daemon.process.pid)]
            started, before, waiting = time.monotonic(), sum(map(cpu_seconds, pids)), 0
            for index, scan in enumerate(scans):
                time.sleep(max(started + index / RATE - time.monotonic(), 0))
                waiting = max(waiting, daemon.client.status().scans.waiting)
                daemon.client.scan(scan)
            load = (sum(map(cpu_seconds, pids)) - before) / (time.monotonic() - started)
            status, megabytes = daemon.client.status().scans, sum(map(peak_megabytes, pids))
        cells: Cells = {
            "of a core": varying(load, "{:.2f}"),
            "MB": varying(megabytes, "{:.0f}"),
            "most waiting": varying(waiting),
            "skipped": varying(status.skipped),
            "closures": varying(status.closures),
        }
        yield Row({"lidar": name}, cells, not status.skipped and megabytes < MOST_MEGABYTES)


def search(data: Path) -> Iterator[Row]:
    """Places lie along a path through a square, and each descriptor is a mixture of two of intel's,
    turned at random. A query is one of them with noise. It is found if the index ranks first what a
    comparison with all does. The time is for one query by descriptor and one by proximity."""
    real, random, least = _descriptors(data), np.random.default_rng(0), None
    for size in _SIZES:
        levels = np.stack([_turned(real, size, random) for _ in range(2)]).mean(axis=0)
        whereabouts, side = Whereabouts(), int(size**0.5)
        for keyframe in range(size):
            at = pose.from_xy_yaw([2.5 * (keyframe % side), 2.5 * (keyframe // side), 0])
            whereabouts.add(keyframe, 0, at)
        places, descriptors = OwnPlaces(LidarStore(), whereabouts), _packed(levels)
        for keyframe, descriptor in enumerate(descriptors):
            places.add(Place(keyframe, keyframe, descriptor), b"")
        rows = random.integers(size, size=_QUERIES + 1).tolist()
        queries = _packed(levels[rows] + random.normal(0, 1.5, levels[rows].shape))
        best, times = [], []
        for row, query in zip(rows, queries, strict=True):
            started = time.process_time()
            best.append(places.index.most_like(query)[0][1])
            next(places.near(places.locate(row), 3.0))
            times.append(time.process_time() - started)
        every = harmonics(descriptors)
        found = [
            likeness(harmonics([q])[0], every).argmax() == b
            for q, b in zip(queries, best, strict=True)
        ]
        milliseconds = 1e3 * float(np.mean(times[1:]))
        least = least or milliseconds
        cells: Cells = {
            "ms": varying(milliseconds, "{:.2f}"),
            "found": Figure(float(np.mean(found)), "{:.2f}"),
            "first query s": varying(times[0], "{:.2f}"),
        }
        yield Row({"places": size}, cells, milliseconds <= least * (size / _SIZES[0]) ** 0.5)


def _descriptors(data: Path) -> np.ndarray:
    matcher = Matcher(store := LidarStore(), None, range(0), Random(0))
    matcher.start()
    matcher.do(ScanJob(list(cut(data, "intel")["r1"])))
    packed = np.array([list(each.descriptor[1:]) for each in store.places() if each.descriptor])
    return np.stack([packed >> 4, packed & 15], axis=2).reshape(-1, RINGS, ANGLES).astype("f4")


def _turned(real: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    rows, turns = random.integers(len(real), size=count), random.integers(ANGLES, size=count)
    return np.take_along_axis(
        real[rows], ((np.arange(ANGLES) + turns[:, None]) % ANGLES)[:, None], 2
    )


def _packed(levels: np.ndarray) -> list[bytes]:
    whole = np.rint(levels).clip(0, 15).astype(np.uint8).reshape(len(levels), -1)
    return [b"\x02" + bytes(row) for row in whole[:, ::2] << 4 | whole[:, 1::2]]
