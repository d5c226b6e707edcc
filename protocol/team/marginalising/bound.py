"""Decides when a robot marginalises, and sees that through."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from protocol.graph.arrays import Ints
from protocol.graph.factors import relative_pose
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.variables import POSE
from protocol.team.marginalising.edits import carry_out, revive
from protocol.team.marginalising.plan import Plan, Task, make_plan, recent_count
from protocol.team.memory.state import Memory
from protocol.team.objects.layer import ObjectLayer
from protocol.team.objects.memory import ObjectMemory
from protocol.team.snapshot import Snapshot

_WORTH_A_TRY = 8
"""After a try that stayed over the limit, the next waits for the limit over this in keyframes."""


@dataclass
class _Work:
    repairs: int
    result: Plan | Exception | None = None


class Bound:
    def __init__(
        self, limit: int | None, memory: Memory, objects: ObjectMemory, layer: ObjectLayer
    ) -> None:
        self._limit, self._memory, self._graph = limit, memory, memory.graph
        self._objects, self._layer = objects, layer
        self._work: _Work | None = None
        self._within_at = memory.solved
        """The solve that stood when the graph was last within the limit, or was cut down."""
        self._retry_at = 0
        self._error: str | None = None

    @property
    def busy(self) -> bool:
        return self._work is not None

    def is_due(self, unsolved: bool) -> bool:
        """Keyframes go only once a solve has placed them: their poses are then kept for good."""
        if self._limit is None or len(self._graph.trajectory) <= self._limit:
            self._within_at = self._memory.solved
            return False
        last, oldest_to_stay = (
            self._memory.solved,
            self._graph.trajectory.ids[-recent_count(self._limit)],
        )
        covered = last is not self._within_at and last.own.ids.max(initial=-1) >= oldest_to_stay
        solved = not unsolved or bool(covered)
        return solved and self._private() >= self._retry_at

    def warnings(self) -> Iterator[str]:
        count = len(self._graph.trajectory)
        if self._error:
            yield f"old keyframes could not be marginalised: {self._error}"
        elif self._retry_at and self._limit and count > self._limit:
            yield (
                f"{count:,} keyframes are needed, which is over map.max_keyframes: raise it, or "
                "set it on the robots whose measurements name this one's"
            )

    def begin(self, summaries: Callable[[], Mapping[str, RelativePoses]]) -> Callable[[], None]:
        assert self._limit is not None
        memory, graph, old = self._memory, self._graph, self._memory.marginalised
        stamps = dict(zip(graph.trajectory.ids, graph.trajectory.stamps, strict=True))
        made = {name: each.made.entries() for name, each in graph.shared.items()}
        snapshot = Snapshot.of(memory, self._objects)
        task = Task(
            snapshot, graph.planar, self._limit, stamps, made, summaries, self._needed(), old.base
        )
        work = self._work = _Work(memory.repairs.changes)

        def run() -> None:
            try:
                work.result = make_plan(task)
            except Exception as error:  # The robot goes on mapping, and its status says so.
                work.result = error

        return run

    def poll(self) -> None:
        if (work := self._work) is not None and work.result is not None:
            self._work, before = None, len(self._graph.trajectory)
            if work.repairs == self._memory.repairs.changes:
                self._conclude(work.result, before)
        revive(self._memory)

    def _conclude(self, result: Plan | Exception, before: int) -> None:
        assert self._limit is not None
        self._error = (
            (str(result) or type(result).__name__) if isinstance(result, Exception) else None
        )
        if isinstance(result, Plan):
            carry_out(result, self._memory, self._objects)
            self._layer.resume()
        count, enough = len(self._graph.trajectory), self._limit // _WORTH_A_TRY
        stuck = count > self._limit - enough and before - count < enough
        self._retry_at, self._within_at = stuck * (self._private() + enough), self._memory.solved

    def _private(self) -> int:
        separators = set().union(*(each.separators for each in self._graph.shared.values()))
        return len(self._graph.trajectory) - len(separators)

    def _needed(self) -> Ints:
        graph, claim, pin = self._graph, self._memory.solved.claim, self._memory.pin
        named = [graph.trajectory.ids[0], *(each.keyframe for each in (claim, pin) if each)]
        named += self._objects.needed_keyframes() | self._layer.mapper.attached_keyframes
        parts = [np.array(named, np.int64)]
        parts += [
            relative_pose.ends(each.received.entries(), each.lower)[0]
            for each in graph.shared.values()
        ]
        for table in graph.others.values():
            parts += [
                ids for of, ids in table.kind.from_records(table.entries()).ends() if of is POSE
            ]
        return np.concatenate(parts)
