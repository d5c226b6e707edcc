"""Writes out all that a robot knows of the map."""

from collections.abc import Callable, Iterable
from typing import Any

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints
from protocol.team.listing import Listed, list_own, list_shared
from protocol.team.memory.solved import Runs
from protocol.team.memory.state import Memory
from protocol.team.objects.memory import ObjectMemory
from protocol.team.snapshot import Snapshot
from protocol.team.status import Estimate, MapMeasurement, MapObject, MapPose


def estimate(
    memory: Memory, objects: ObjectMemory, map_objects: list[MapObject]
) -> Callable[[], Estimate]:
    """Takes a snapshot now; the function that it returns does the slow part."""
    trajectory, planar, runs = memory.graph.trajectory, memory.graph.planar, memory.frames.runs
    stamps = dict(zip(trajectory.ids, trajectory.stamps, strict=True))
    snapshot = Snapshot.of(memory, objects)
    listed = [list_own(memory, objects), *list_shared(memory, objects)]

    def build() -> Estimate:
        solved, keyframes = snapshot.solved, snapshot.ids >= 0
        return Estimate(
            robot=snapshot.name,
            frame=solved.frame,
            planar=planar,
            keyframes=_poses(snapshot.ids[keyframes], snapshot.poses[keyframes], stamps),
            separators={
                other: _poses(each.ids, each.poses, {}) for other, each in solved.heard.items()
            },
            measurements=[each for part in listed for each in _measurements(part)],
            objects=map_objects,
            unplaced=_elsewhere(snapshot.ids[keyframes], runs, solved.frame),
        )

    return build


def _poses(ids: Ints, poses: Floats, stamps: dict[int, float | None]) -> list[MapPose]:
    vectors = pose.to_xyz_xyzw(poses)
    return [
        MapPose(key, stamps.get(key), tuple(vector.tolist()))
        for key, vector in zip(ids.tolist(), vectors, strict=True)
    ]


def _measurements(listed: Listed) -> Iterable[MapMeasurement]:
    words: list[Any] = listed.words()
    columns = (
        listed.ends(),
        listed.entries["pose"],
        listed.entries[["kappa", "tau"]].tolist(),
        words,
    )
    for ends, vector, (kappa, tau), word in zip(*columns, strict=True):
        yield MapMeasurement(*ends, tuple(vector.tolist()), kappa, tau, word)


def _elsewhere(ids: Ints, runs: Runs, frame: str) -> list[tuple[int, int, str]]:
    starts = [0, *ids.searchsorted([first for first, _ in runs[1:]]).tolist(), len(ids)]
    return [
        (int(ids[start]), int(ids[stop - 1]), name)
        for start, stop, (_, name) in zip(starts, starts[1:], runs, strict=False)
        if start < stop and name != frame
    ]
