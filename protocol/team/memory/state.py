"""What a robot must not lose, and the records that the store keeps of it.

The journal holds the graph. A slot holds the latest of something: a whole step, the odometry.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from random import Random

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.errors import CoveyError
from protocol.graph.factors.base import Factors
from protocol.graph.factors.kinds import tagged, untagged
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.local_graph import LocalGraph
from protocol.team.memory.frames import Frames
from protocol.team.memory.identity import Identity, open_identity
from protocol.team.memory.journal import Journal, JournalRecord
from protocol.team.memory.marginalised import Marginalised
from protocol.team.memory.odometry import Sample, Track
from protocol.team.memory.repairs import Repairs
from protocol.team.memory.sessions import Session, Sessions
from protocol.team.memory.slots import UnsavedSlots, read_slot
from protocol.team.memory.solved import Solved, SolvedSlot
from protocol.team.memory.waypoints import Pin, Waypoints


class _Keyframe(JournalRecord, frozen=True, tag=0):
    id: int
    stamp: float | None
    odometry: tuple[float, ...] | None
    named: bool
    """By the front end, and not picked from odometry."""


class _UntaggedMeasurement(JournalRecord, frozen=True, tag=1):
    """Format 1's. Stores are migrated, but a program that drives a Robot may have kept its own."""

    robot: str
    record: bytes
    received: bool


class _ForgetReceived(JournalRecord, frozen=True, tag=2):
    robot: str


class _FactorRecord(JournalRecord, frozen=True, tag=3):
    robot: str
    """At the other end, or this one."""
    tagged: bytes
    received: bool


@contextmanager
def reading_the_store() -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError) as error:
        raise CoveyError(f"the store is damaged: a record cannot be read ({error})") from None


class Memory:
    """All changes to the graph go through here, so that none is left out of the store."""

    identity: Identity
    is_fresh_copy: bool
    """The store is a backup that runs for the first time."""

    def __init__(self, name: str, slots: Mapping[str, bytes], pages: Mapping[str, bytes]) -> None:
        self.graph = LocalGraph(name)
        self.track = Track()
        self.solved = Solved(frame=name)
        self.frames = Frames(name)
        self.names_keyframes = False
        """Whether the front end has ever named a keyframe."""
        self.unsaved = UnsavedSlots()
        with reading_the_store():
            self.sessions = Sessions(slots, self.unsaved)
            self.repairs = Repairs(slots, self.unsaved, self._solve_all_again)
            self.waypoints = Waypoints(slots, self.unsaved)
            self.marginalised = Marginalised(slots, self.unsaved, pages)
            self.pin: Pin | None = read_slot(slots, "pin", Pin, None)
            self.scans_from: int | None = read_slot(slots, "scans", int | None, None)
            """The first keyframe that scans made, or will."""
        self.journal = Journal()
        self.journal.attach(self._play_keyframe, _Keyframe)
        self.journal.attach(self._play_factor, _FactorRecord)
        self.journal.attach(self._play_untagged, _UntaggedMeasurement)
        self.journal.attach(self._play_forget, _ForgetReceived)

    def restore(self, journal: Iterable[bytes], slots: Mapping[str, bytes], random: Random) -> None:
        """Take in what a store holds, once every part of the robot is attached to the journal."""
        with reading_the_store():
            self.journal.replay(journal)
            if self.marginalised.horizon:
                self.graph.trajectory.sort()
            if sample := read_slot(slots, "odometry", Sample, None):
                self.track.add_sample(sample)
            if slot := read_slot(slots, "solved", SolvedSlot, None):
                self._take(slot.unpacked())
            last = max(self.graph.trajectory.ids, default=-1)
            self.identity, self.is_fresh_copy = open_identity(slots, self.unsaved, random, last)
        self.frames.follow(self.solved, self.sessions.later)

    def begin_session(self, session: Session) -> None:
        """Before its first keyframe is added."""
        frame = self.frames.of(self.graph.trajectory.ids[-1])
        self.sessions.begin(session)
        self.frames.follow(self.solved, self.sessions.later)
        if session.begins_unplaced:
            self.graph.changes[self.graph.name] += 1
            self.frames.note(frame, self.frames.of(session.first), None)

    def add_keyframe(
        self, keyframe: int, stamp: float | None, odometry: tuple[float, ...] | None, named: bool
    ) -> None:
        self.journal.note(_Keyframe(keyframe, stamp, odometry, named))

    def add_factor(self, kind: type[Factors], record: bytes) -> None:
        """Of any kind, among the robot's own variables."""
        self.journal.note(_FactorRecord(self.graph.name, tagged(kind, record), received=False))

    def add_measurement(self, robot: str, record: bytes, received: bool = False) -> None:
        """A relative pose to `robot`, which may be this one."""
        self.journal.note(_FactorRecord(robot, tagged(RelativePoses, record), received))

    def forget_received(self, neighbour: str) -> None:
        self.journal.note(_ForgetReceived(neighbour))

    def add_odometry(self, sample: Sample) -> None:
        self.track.add_sample(sample)
        self.unsaved.write("odometry", sample)

    @property
    def uses_scans(self) -> bool:
        return self.scans_from is not None

    def use_scans(self, first_keyframe: int) -> None:
        self.scans_from = first_keyframe
        self.unsaved.write("scans", first_keyframe)

    def set_pin(self, pin: Pin) -> None:
        self.pin = pin
        self.unsaved.write("pin", pin)
        self.graph.changes[self.graph.name] += 1

    def in_retracted_session(self, keyframes: Ints) -> Mask:
        return np.isin(self.sessions.numbers(keyframes), list(self.repairs.private.sessions))

    def keep(self, solved: Solved) -> None:
        trajectory = self.graph.trajectory
        before = trajectory.poses().copy() if self.frames.differ_from(solved) else None
        self._take(solved)
        self.unsaved.write("solved", SolvedSlot.of(solved))
        if before is not None:
            ids = np.array(trajectory.ids, np.int64)
            self.frames.move(solved, self.sessions.later, ids, before, trajectory.poses())

    def records(self) -> Iterator[JournalRecord]:
        """Those that rebuild the graph as it is now."""
        graph, named = self.graph, self.names_keyframes
        for keyframe, stamp in zip(graph.trajectory.ids, graph.trajectory.stamps, strict=True):
            yield _Keyframe(keyframe, stamp, self.track.poses.get(keyframe), named)
        tables = [(graph.name, each, False) for each in (graph.own, *graph.others.values())]
        for name, shared in graph.shared.items():
            tables += (name, shared.made, False), (name, shared.received, True)
        for name, table, received in tables:
            data, size = table.records(0, len(table)), table.kind.RECORD.itemsize
            for start in range(0, len(data), size):
                yield _FactorRecord(name, tagged(table.kind, data[start : start + size]), received)

    def drain(self) -> tuple[list[bytes], dict[str, bytes]]:
        """The journal entries and slots that the store does not have yet."""
        return self.journal.drain(), self.unsaved.drain()

    def _solve_all_again(self) -> None:
        self.graph.changes.update([self.graph.name, *self.graph.shared])

    def _play_factor(self, record: _FactorRecord) -> bool:
        kind, body = untagged(record.tagged)
        return self.graph.add_factor(kind, record.robot, body, record.received)

    def _play_untagged(self, record: _UntaggedMeasurement) -> bool:
        return self.graph.add_factor(RelativePoses, record.robot, record.record, record.received)

    def _play_forget(self, record: _ForgetReceived) -> bool:
        self.graph.forget_received(record.robot)
        return True

    def _play_keyframe(self, record: _Keyframe) -> bool:
        start: Floats | None = None
        if record.odometry is not None:
            session = self.sessions.begun_at(record.id)
            # The keyframes around an old one have gone, so its stamp tells nothing of them.
            stamp = record.stamp if record.id >= self.marginalised.horizon else None
            self.track.add_keyframe(record.id, stamp, record.odometry, session is not None)
            if not self.graph.trajectory or (session and session.begins_unplaced):
                start = pose.from_xyz_xyzw(record.odometry)
        self.graph.add_keyframe(record.id, record.stamp, start)
        self.names_keyframes |= record.named
        return True

    def _take(self, solved: Solved) -> None:
        self.solved = solved
        self.graph.planar &= solved.planar
        keyframes = solved.own.ids >= 0
        self.graph.move(solved.own.ids[keyframes], solved.own.poses[keyframes], solved.uids)
