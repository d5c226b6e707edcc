"""Notices that a robot has another store, and makes the repairs that follow from what it knows.

Whoever sees the change declares the old store lost. Each robot then lists the measurements that it
made to that one, and the owner tells which of its keyframes are still the same.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from protocol.graph.arrays import Ints
from protocol.graph.errors import BadInput
from protocol.graph.factors import relative_pose
from protocol.graph.keys import MAX_ID
from protocol.team.gossip.items import Fingerprint, Store
from protocol.team.gossip.measured import receive_anew
from protocol.team.gossip.measurements import MeasurementGossip
from protocol.team.gossip.publications import Publication
from protocol.team.link.neighbours import Neighbours
from protocol.team.memory.identity import Hashed, Known, fingerprint, own_fingerprint
from protocol.team.memory.repair_entries import NO_STORE, UIDS_A_PART, Aside, Continued, Lost
from protocol.team.memory.state import Memory

_REMEMBERED_COUNTS = 64
"""A copy that is older than so many batches of measurements vouches for none of them."""


class StoreWatch:
    def __init__(
        self,
        memory: Memory,
        held: Mapping[str, Publication],
        neighbours: Neighbours,
        measurements: MeasurementGossip,
    ) -> None:
        self.fingerprint: Hashed | None = None
        """The robot's own."""
        self._memory, self._graph, self._repairs = memory, memory.graph, memory.repairs
        self._identity, self._held = memory.identity, held
        self._neighbours, self._measurements = neighbours, measurements
        self._read_at = {name: (each.position, each.published_at) for name, each in held.items()}
        self._made_by: dict[str, deque[tuple[float, int]]] = {}
        """For each neighbour, times and how many measurements the robot had made to it by then."""
        self._checked: object = None

    def see(self, robot: str, store: int) -> None:
        known = self._identity.known.get(robot)
        if known and known.store == store:
            return
        if known:
            self._repairs.merge([Lost(1, robot, known.store, *(known.fingerprint or (-1, -1, 0)))])
            self._set_aside(robot, known.store)
        self._identity.known[robot] = Known(store)
        self._identity.save(self._memory.unsaved)

    def see_fingerprint(self, robot: str, hashed: Hashed) -> None:
        if (known := self._identity.known[robot]).fingerprint != hashed:
            known.fingerprint = hashed
            self._identity.save(self._memory.unsaved)

    def poll(self, now: float, greeted: Mapping[str, bool]) -> None:
        """`greeted` has the neighbours that have this stream."""
        # With no room for more repairs, measurements to a lost store all stay aside.
        with suppress(BadInput):
            for robot, held in self._held.items():
                news = held.position, held.published_at
                if robot != self._graph.name and self._read_at.get(robot) != news:
                    self._read_at[robot] = news
                    self._read(robot, held)
            exchanged = self._measurements.exchanged
            for peer in exchanged:
                if greeted.get(peer) and self._neighbours.links[peer].idle:
                    self._heard(peer, len(self._graph.shared[peer].made))
            unable = [peer for peer in exchanged if peer not in greeted]
            lost = self._repairs.exclusions.lost
            state = self._graph.changes.total(), unable, lost and len(self._graph.trajectory)
            if state != self._checked:
                self._checked = state
                self._note_made(now)
                self.fingerprint = own_fingerprint(self._graph)
                self._answer(unable)

    def _read(self, robot: str, publication: Publication) -> None:
        store, known = publication.single(Store), self._identity.known.get(robot)
        if store is None or self._repairs.exclusions.is_lost(robot, store.store):
            return
        if known and known.store != store.store:
            if robot in self._neighbours.linked:
                return  # Its own word is newer than any copy.
            receive_anew(self._memory, robot, publication)
        self.see(robot, store.store)
        # A copy may be old. It shows only that its store was there when it was published.
        if (at := publication.published_at) is not None:
            self._heard(
                robot, max((n for t, n in self._made_by.get(robot, ()) if t <= at), default=0)
            )
        if told := publication.single(Fingerprint):
            self.see_fingerprint(robot, (told.last, told.first, told.digest))

    def _heard(self, robot: str, made: int) -> None:
        """So many of those made to that robot name keyframes of the store that it has now."""
        if made > (known := self._identity.known[robot]).made:
            known.made = made
            self._identity.save(self._memory.unsaved)

    def _note_made(self, now: float) -> None:
        for name, shared in self._graph.shared.items():
            counts = self._made_by.setdefault(name, deque(maxlen=_REMEMBERED_COUNTS))
            if counts and counts[-1][1] > len(shared.made):
                counts.clear()  # Old ones have expired.
            if not counts or counts[-1][1] < len(shared.made):
                counts.append((now, len(shared.made)))

    def _answer(self, unable: list[str]) -> None:
        me, repairs = self._graph.name, self._repairs
        for lost in [each for each in repairs.held.values() if isinstance(each, Lost)]:
            if lost.robot == me:
                repairs.declare(
                    [Continued(0, me, lost.store, self._identity.store, self._last(lost))]
                )
                # A released daemon will never say which of its measurements are old.
                repairs.merge(Aside(0, peer, me, lost.store, 0, b"") for peer in unable)
            elif repairs.exclusions.is_lost(lost.robot, lost.store):
                self._set_aside(lost.robot, lost.store)
        told = {
            each.other
            for each in repairs.held.values()
            if isinstance(each, Aside) and (each.robot, each.store) == (me, NO_STORE)
        }
        for other in sorted(told.union(self._graph.shared if repairs.private.sessions else ())):
            shared = self._graph.shared_with(other)
            mine, _ = relative_pose.ends(entries := shared.entries(), shared.lower)
            uids = np.unique(entries["uid"][self._memory.in_retracted_session(mine)])
            if len(uids) or other in told:
                repairs.declare(self._parts(other, NO_STORE, uids))

    def _last(self, lost: Lost) -> int:
        """The last keyframe id that means the same here as in that store."""
        identity, hashed = self._identity, (lost.last, lost.first, lost.digest)
        if lost.store in identity.copy_of and identity.copy_of[lost.store] >= lost.last:
            return identity.copy_of[lost.store]
        if lost.store == identity.store or identity.repeats.get(lost.store) == hashed:
            return MAX_ID
        if fingerprint(self._graph, lost.last, lost.first) == hashed:
            identity.repeats[lost.store] = hashed
            identity.save(self._memory.unsaved)
            return MAX_ID
        return identity.copy_of.get(lost.store, -1)

    def _set_aside(self, robot: str, store: int) -> None:
        shared, known = self._graph.shared.get(robot), self._identity.known.get(robot)
        if shared is None or not len(shared.made):
            return
        old = shared.made.entries()["uid"][: known.made if known and known.store == store else 0]
        exclusions = self._repairs.exclusions
        listed = {
            each: np.array(exclusions.made_to(self._graph.name, robot, each) or [], np.int64)
            for each in (store, *exclusions.lost.get(robot, ()))
        }
        # Each names the store that it was made to, whichever have come since.
        old = np.setdiff1d(old, np.concatenate([*listed.values()]))
        self._repairs.declare(self._parts(robot, store, np.union1d(old, listed[store])))

    def _parts(self, other: str, store: int, uids: Ints) -> Iterator[Aside]:
        """At least one, and an empty one in the place of each that is needed no more."""
        for part in range(len(uids) // UIDS_A_PART + len(self._repairs.held) + 1):
            chosen = uids[part * UIDS_A_PART : (part + 1) * UIDS_A_PART].astype("<i8").tobytes()
            aside = Aside(0, self._graph.name, other, store, part, chosen)
            if part and not chosen and aside.key not in self._repairs.held:
                return
            yield aside
