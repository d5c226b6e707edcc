"""What a robot must not lose of its objects, and the journal's records of it.

Decisions are recorded beside the sightings, so ids that neighbours know outlast a restart.
"""

from collections.abc import Container, Iterable
from hashlib import blake2b
from typing import get_args

import msgspec
import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Records
from protocol.graph.factors import relative_pose
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.team.inputs import Sighting
from protocol.team.memory.journal import JournalRecord
from protocol.team.memory.solved import Poses, Solved, Verdict, uids_with
from protocol.team.memory.state import Memory
from protocol.team.objects.catalogue import CONFIRMING_SIGHTINGS, Catalogue, Observation
from protocol.team.objects.messages import Match


class Sighted(JournalRecord, frozen=True, tag=10):
    sighting: Sighting


class Associated(JournalRecord, frozen=True, tag=11):
    key: int
    id: int
    keyframe: int
    keyframe_T_object: tuple[float, ...]
    kappa: float
    tau: float


class Merged(JournalRecord, frozen=True, tag=12):
    kept: int
    duplicate: int
    duplicate_T_kept: tuple[float, ...]
    """A rotation of the symmetry group."""


class Matched(JournalRecord, frozen=True, tag=13):
    neighbour: str
    changed: tuple[Match, ...]
    withdrawn: tuple[int, ...]


ObjectRecord = Sighted | Associated | Merged | Matched


def key_of(sighting: Sighting) -> int:
    """A sighting is known by its content, so it counts once however often it is fed."""
    return int.from_bytes(blake2b(msgspec.msgpack.encode(sighting), digest_size=8).digest())


class ObjectMemory:
    def __init__(self, memory: Memory, keeps_records: bool = False) -> None:
        """Only one that `keeps_records` can `forget`."""
        self.catalogue = Catalogue()
        self.waiting: dict[int, Sighting] = {}
        """By key: those not yet associated."""
        self.known: set[int] = set()
        self.origin = 0
        self.matches: dict[str, dict[int, Match]] = {}
        """By neighbour, then by the id at the higher name."""
        self.share: tuple[str, ...] | None = None
        """The labels that may be separators, if not all."""
        self._graph = memory.graph
        self._records: list[Sighted | Associated | Merged] | None = [] if keeps_records else None
        memory.journal.attach(self._play, *get_args(ObjectRecord))

    def __len__(self) -> int:
        """How many measurements the objects add to the graph."""
        observations = sum(len(one.observations) for one in self.catalogue.confirmed().values())
        return observations + sum(map(len, self.matches.values()))

    def needed_keyframes(self) -> set[int]:
        """Those that each of the map's objects was first and last seen from."""
        needed = set()
        for one in self.catalogue.confirmed().values():
            needed |= {*sorted(one.observations)[:CONFIRMING_SIGHTINGS], one.last_keyframe}
        # The very first sighting gives the `origin`.
        first = next((key_of(r.sighting) for r in self._records or () if isinstance(r, Sighted)), 0)
        associated = (each for each in self._records or () if isinstance(each, Associated))
        return needed | {each.keyframe for each in associated if each.key == first}

    def forget(self, keyframes: Container[int]) -> None:
        """The sightings from those keyframes, and the objects that then have none."""
        records, self._records = self._records or [], []
        gone = {r.key for r in records if isinstance(r, Associated) and r.keyframe in keyframes}
        self.catalogue.clear()
        self.waiting.clear()
        self.known.clear()
        for each in records:
            if isinstance(each, Merged):
                stays = each.duplicate in self.catalogue.objects
            else:
                stays = (
                    key_of(each.sighting) if isinstance(each, Sighted) else each.key
                ) not in gone
            if stays:
                self._play(each)

    def records(self) -> list[ObjectRecord]:
        """Those that rebuild the objects as they are now."""
        matched = (Matched(name, tuple(each.values()), ()) for name, each in self.matches.items())
        return [*(self._records or ()), *matched]

    def _play(self, record: ObjectRecord) -> bool:
        if self._records is not None and not isinstance(record, Matched):
            self._records.append(record)
        if isinstance(record, Sighted):
            key = key_of(record.sighting)
            self.origin = self.origin if self.known else key % 2**32
            self.known.add(key)
            self.waiting[key] = record.sighting
        elif isinstance(record, Associated):
            self._associate(record)
        elif isinstance(record, Merged):
            turn = pose.from_xyz_xyzw(record.duplicate_T_kept)
            self.catalogue.merge(record.kept, record.duplicate, turn)
            self._graph.changes[self._graph.name] += 1
        else:
            matches = self.matches.setdefault(record.neighbour, {})
            for id in record.withdrawn:
                del matches[id]
            matches.update((match.id, match) for match in record.changed)
            self._graph.shared_with(record.neighbour)
            self._graph.changes.update((record.neighbour, self._graph.name))
        return True

    def _associate(self, record: Associated) -> None:
        sighting = self.waiting.pop(record.key)
        seen = Observation(pose.from_xyz_xyzw(record.keyframe_T_object), record.kappa, record.tau)
        self._graph.planar &= pose.are_planar(seen.keyframe_T_object)
        if self.catalogue.record(record.id, sighting, record.keyframe, seen):
            self._graph.changes[self._graph.name] += 1

    def may_share(self, id: int) -> bool:
        one = self.catalogue.confirmed().get(id)
        return one is not None and (self.share is None or one.label in self.share)

    def variables(self, solved: Solved) -> Poses:
        """The map's objects: as last solved, or else as last seen."""
        confirmed, trajectory = self.catalogue.confirmed(), self._graph.trajectory
        poses = solved_objects(solved)
        for id in confirmed.keys() - poses.keys():
            row = trajectory.rows[confirmed[id].last_keyframe]
            poses[id] = trajectory.poses()[row] @ confirmed[id].last_T_object
        ids: Ints = np.array(list(confirmed), np.int64)
        return Poses(ids, np.reshape([poses[id] for id in confirmed], (-1, 4, 4)))

    def sightings(self) -> Records:
        """A measurement for each observation of each of the map's objects."""
        return _entries(one.packed_observations() for one in self.catalogue.confirmed().values())

    def identities(self, neighbour: str) -> Records:
        """A measurement for each match. A neighbour cannot name an object that is not shared."""
        lower = self._graph.shared_with(neighbour).lower
        return _entries(
            _identity_entry(match)
            for match in self.matches.get(neighbour, {}).values()
            if self.may_share(match.lower_id if lower else match.id)
            and (lower or match.origin == self.origin)
        )

    def accepted(self, neighbour: str, solved: Solved) -> list[tuple[int, int]]:
        """The matches that the last solve with a neighbour used: this robot's id, then theirs."""
        entries = self.identities(neighbour)
        verdicts = solved.verdicts_on(uids_with(neighbour, entries))
        used = np.isin(verdicts, (Verdict.ACCEPTED, Verdict.UNVERIFIED))
        own, theirs = relative_pose.ends(entries[used], self._graph.shared[neighbour].lower)
        return list(zip(own.tolist(), theirs.tolist(), strict=True))


def solved_objects(solved: Solved) -> dict[int, Floats]:
    objects = solved.own.ids < 0
    return dict(zip(solved.own.ids[objects].tolist(), solved.own.poses[objects], strict=True))


def _identity_entry(match: Match) -> bytes:
    vector, weights = (0.0, 0.0, 0.0, *match.turn), (match.kappa, match.tau)
    record = relative_pose.pack(
        match.lower_id, match.id, vector, *weights, trusted=False, copy=match.origin
    )
    return record + RelativePoses.uid(record)


def _entries(packed: Iterable[bytes]) -> Records:
    return np.frombuffer(b"".join(packed), relative_pose.ENTRY)
