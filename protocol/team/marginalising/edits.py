"""The two changes to a robot's memory: a plan is carried out, or a keyframe comes back."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from protocol.graph.arrays import Records
from protocol.graph.factors import relative_pose
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.team.marginalising.plan import Plan
from protocol.team.memory.marginalised import BaseMap
from protocol.team.memory.odometry import vector_of
from protocol.team.memory.solved import Poses
from protocol.team.memory.state import Memory
from protocol.team.objects.memory import ObjectMemory


def carry_out(plan: Plan, memory: Memory, objects: ObjectMemory) -> None:
    graph, gone = memory.graph, set(plan.gone.tolist())
    _keep_old_poses(plan, memory)
    for name, expired in plan.expired.items():
        if known := memory.identity.known.get(name):
            heard = graph.shared[name].made.entries()["uid"][: known.made]
            known.made -= int(np.isin(heard, expired["uid"]).sum())
            memory.identity.save(memory.unsaved)
    replaced = _replaced(plan, memory)
    graph.remove(plan.gone, replaced["uid"], {n: each["uid"] for n, each in plan.expired.items()})
    for record in plan.marginal:
        graph.add_factor(RelativePoses, graph.name, record, received=False)

    ids, before = np.array(graph.trajectory.ids, np.int64), memory.marginalised.base
    ids = ids[ids < plan.horizon]
    # Keyframes that the snapshot lacked have no record either.
    unrecorded = (ids >= before.horizon) | np.isin(ids, list(before.keyframes))
    kept = frozenset(ids[unrecorded & ~np.isin(ids, plan.records["id"])].tolist())
    base = BaseMap(plan.horizon, kept, plan.spacing, plan.loops)
    memory.marginalised.add(plan.records, _by_keyframe(plan, memory, replaced), base, len(ids))
    memory.track.forget(gone, plan.horizon)
    objects.forget(gone)
    memory.journal.restart([*memory.records(), *objects.records()])


def revive(memory: Memory) -> None:
    """A marginalised keyframe that a measurement names is a variable again."""
    trajectory, awaited, revived = memory.graph.trajectory, memory.graph.newly_awaited, False
    while awaited:
        keyframe = awaited.pop()
        hung = memory.marginalised.find(keyframe, trajectory.rows)
        if hung is not None and keyframe not in trajectory.rows:
            step = hung.root, keyframe, vector_of(hung.root_T_keyframe), hung.kappa, hung.tau
            memory.add_keyframe(keyframe, hung.stamp, None, named=False)
            memory.add_measurement(memory.graph.name, relative_pose.pack(*step, trusted=True))
            memory.marginalised.note_revived()
            revived = True
    if revived:
        trajectory.sort()


def _keep_old_poses(plan: Plan, memory: Memory) -> None:
    """The journal will no longer give them, so the slot must."""
    solved = memory.solved
    newer, stays = ~np.isin(solved.own.ids, plan.old.ids), ~np.isin(plan.old.ids, plan.gone)
    own = Poses(
        np.append(plan.old.ids[stays], solved.own.ids[newer]),
        np.concatenate([plan.old.poses[stays], solved.own.poses[newer]]),
    )
    memory.keep(replace(solved, own=own, runs=memory.frames.runs))


def _replaced(plan: Plan, memory: Memory) -> Records:
    """With the retracted ones, which are in no snapshot and must not bring keyframes back."""
    entries = memory.graph.own.entries()
    retracted = entries[np.isin(entries["uid"], list(memory.repairs.private.measurements))]
    at_gone = np.isin(retracted["source"], plan.gone) | np.isin(retracted["target"], plan.gone)
    return np.concatenate([plan.replaced[plan.replaced["target"] >= 0], retracted[at_gone]])


def _by_keyframe(plan: Plan, memory: Memory, replaced: Records) -> Iterator[tuple[int, int]]:
    """The uid of each measurement that goes, with its newer keyframe at this robot."""
    newer = np.maximum(replaced["source"], replaced["target"])
    yield from zip(newer.tolist(), replaced["uid"].tolist(), strict=True)
    for name, expired in plan.expired.items():
        mine, _ = relative_pose.ends(expired, memory.graph.shared[name].lower)
        yield from zip(mine.tolist(), expired["uid"].tolist(), strict=True)
