"""What objects save against point clouds, in memory and in bytes sent."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np

from agent.config.perception import PerceptionSettings
from agent.daemon.perception.worker import Worker
from agent.formats.tum_rgbd import read_tum_rgbd
from agent.results.dense_map import camera_views, write_dense_map
from agent.store.scans import ScanStore
from agent.swarm.objects.rendering import perceived, render
from agent.swarm.simulator import Simulator
from benchmarks.harness.table import Figure, Row
from perception.objects.frame import Camera
from protocol.team.objects.messages import ObjectMessage
from protocol.team.status import Estimate
from tests.protocol.team.objects import scenes
from tests.protocol.team.wiretap import Wiretap

POINT_BYTES = 15
"""Three floats and a colour."""


def clouds() -> Iterator[Row]:
    """Two robots in the rendered house. Every figure is the mean for one robot."""
    scenario = scenes.scenario_of("house", 2, seed=1)
    scenario = msgspec.structs.replace(
        scenario, objects=msgspec.structs.replace(scenario.objects, rendered=True)
    )
    world, mission = scenes.planned(scenario, robust=True)
    with tempfile.TemporaryDirectory() as scratch:
        out, tap = Path(scratch), Wiretap()
        mission = render(mission, world.dataset, world.scene, out, scenario.seed)
        simulator = Simulator(perceived(mission), on_packet=tap)
        estimates = simulator.run().estimates
        dense = [_dense(mission.perception[r], estimates[r], out / r) for r in estimates]
        models = sum(path.stat().st_size for path in (out / "models").iterdir())
    points, fused, frame = np.mean(dense, axis=0)
    stored = [sum(map(len, [*h.journal, *h.slots.values()])) for h in simulator.hosts.values()]
    told = sum(each.size for each in tap.heard if isinstance(each.message, ObjectMessage))
    sizes = {
        "kept: the points of every frame": points,
        "kept: those points as one thinned cloud": fused,
        "kept: the graph with its objects and every sighting, and the models": np.mean(stored)
        + models,
        "sent: one compressed RGB-D frame, the least for one meeting": frame,
        "sent: all messages about objects": told / len(estimates),
        "sent: everything, solves and heartbeats too": tap.bytes / len(estimates),
    }
    for name, size in sizes.items():
        yield Row({"for one robot": name}, {"kB": Figure(size / 1000, "{:,.1f}")})


def _dense(settings: PerceptionSettings, estimate: Estimate, out: Path) -> list[float]:
    """The bytes of all frames' points, of the exported cloud, and of one frame's files."""
    folder = Path(settings.frames or "")
    frames = read_tum_rgbd(folder, settings.intrinsics and Camera(*settings.intrinsics))
    points = sum(np.count_nonzero(files.read().depth) for files in frames)
    worker, scans = Worker(msgspec.structs.replace(settings, models=None)), ScanStore(out)
    worker.prepare()
    for index, keyframe in enumerate(estimate.keyframes):
        scans.keep(keyframe.id, np.eye(4), worker.do(index).scan or b"")
    (cloud, *_), _ = write_dense_map(out, camera_views(out, estimate))
    images = sum(path.stat().st_size for path in folder.glob("*/*.png"))
    return [POINT_BYTES * points, cloud.stat().st_size, images / len(estimate.keyframes)]
