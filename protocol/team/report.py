"""Puts a robot's status together."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from protocol.graph.keys import name_order
from protocol.solver.condensed.slips import stretches
from protocol.team.gossip.measurements import MeasurementGossip
from protocol.team.link.neighbours import Neighbours
from protocol.team.listing import list_shared
from protocol.team.marginalising.bound import Bound
from protocol.team.memory.exclusions import Excluded
from protocol.team.memory.sessions import Session
from protocol.team.memory.solved import Verdict
from protocol.team.memory.state import Memory
from protocol.team.methods import Methods
from protocol.team.objects.layer import ObjectLayer
from protocol.team.objects.memory import ObjectMemory
from protocol.team.places.exchange import PlaceExchange
from protocol.team.status import NeighbourStatus, SessionStatus, SetAside, Status
from protocol.team.whereabouts import Whereabouts

_LISTED_SESSIONS = 100
"""The newest. A front end that keeps failing makes any number."""


@dataclass
class Reporter:
    _memory: Memory
    _object_memory: ObjectMemory
    _objects: ObjectLayer
    _neighbours: Neighbours
    _gossip: MeasurementGossip
    _methods: Methods
    _bound: Bound
    _whereabouts: Whereabouts
    _places: PlaceExchange | None
    """None unless places are shared."""

    def status(self, now: float, held: bool) -> Status:
        graph, solved, methods = self._memory.graph, self._memory.solved, self._methods
        neighbours, objects = self._neighbour_statuses(now), self._object_memory
        verdicts = np.bincount(solved.verdicts, minlength=len(Verdict)).tolist()
        quiet = self._neighbours.idle and self._gossip.idle and not self._objects.busy
        quiet &= not self._bound.busy and (held or not self._bound.is_due(methods.in_use.due))
        quiet &= self._places is None or self._places.idle
        retracted, set_aside = self._repaired()
        return Status(
            robot=graph.name,
            frame=solved.frame,
            keyframes=len(graph.trajectory),
            objects=len(objects.catalogue.confirmed()),
            measurements=len(graph.own) + sum(map(len, graph.shared.values())) + len(objects),
            waiting_inputs=graph.waiting + len(objects.waiting),
            rejected=verdicts[Verdict.REJECTED],
            unverified=verdicts[Verdict.UNVERIFIED],
            neighbours=neighbours,
            rendezvous=methods.in_use.status(),
            last_solve=methods.in_use.last_solve(now),
            settled=quiet and methods.settled(held),
            waiting_for=tuple(self._waiting_for(neighbours, now, held)),
            totals=replace(
                methods.totals(),
                bytes_sent=sum(each.bytes_sent for each in neighbours),
                bytes_by_purpose=self._neighbours.bytes_by_purpose(),
                bytes_received=sum(each.bytes_received for each in neighbours),
            ),
            dropped=dict(self._neighbours.dropped),
            failures=(*self._gossip.incompatibilities(), *methods.failures()),
            method=methods.name,
            method_reason=methods.reason,
            summaries=methods.summaries(now),
            slipped=self._slipped() if verdicts[Verdict.SLIPPED] else (),
            localised=self._whereabouts.localised,
            anchored=bool(solved.site),
            sessions=tuple(self._sessions()),
            retracted=retracted,
            set_aside=set_aside,
            marginalised=len(self._memory.marginalised),
            warnings=tuple(self._bound.warnings()),
        )

    def _slipped(self) -> tuple[tuple[int, int], ...]:
        own = self._memory.graph.own.entries()
        slipped = own[self._memory.solved.verdicts_on(own["uid"]) == Verdict.SLIPPED]
        return stretches(slipped["source"], slipped["target"])

    def _neighbour_statuses(self, now: float) -> tuple[NeighbourStatus, ...]:
        shared, matches = self._memory.graph.shared, self._object_memory.matches
        return tuple(
            NeighbourStatus(
                name=name,
                linked=link.delivery is not None,
                reason=link.reason(now),
                measurements=len(shared.get(name, ())) + len(matches.get(name, ())),
                bytes_sent=link.bytes_sent,
                bytes_received=link.bytes_received,
                version=self._gossip.version_of(name),
            )
            for name in sorted(shared.keys() | self._neighbours.links.keys(), key=name_order)
            if (link := self._neighbours.link(name))
        )

    def _waiting_for(
        self, neighbours: tuple[NeighbourStatus, ...], now: float, held: bool
    ) -> Iterable[str]:
        graph = self._memory.graph
        if held:
            yield "the release of its hold"
        if not graph.trajectory:
            yield "its first odometry or keyframe"
        elif not self._whereabouts.localised:
            session, solved = len(self._memory.sessions) - 1, self._memory.solved
            if self._whereabouts.frame == solved.frame:
                yield f"a second loop closure, to confirm where mapping session {session} lies"
            else:
                yield f"loop closures that place the robot in frame {solved.frame}"
        if graph.waiting:
            yield f"keyframes that {graph.waiting} measurements name"
        yield from self._objects.waiting_for()
        yield from self._places.waiting_for() if self._places else ()
        yield from self._methods.in_use.waiting_for(now)
        for kind, table in graph.others.items():
            yield f"a method that can use its {len(table)} factors of the kind {kind.__name__}"
        for each in neighbours:
            if each.name in self._memory.repairs.exclusions.retired:
                continue
            if each.name in self._memory.solved.apart:
                yield f"more evidence before it merges frames with {each.name}"
            elif (
                each.measurements
                and not each.linked
                and self._methods.in_use.has_news_for(each.name)
            ):
                yield f"a link with {each.name}"

    def _sessions(self) -> Iterator[SessionStatus]:
        memory, ids = self._memory, self._memory.graph.trajectory.ids
        sessions = [Session(ids[0], "start"), *memory.sessions.later] if ids else []
        for number in range(len(sessions))[-_LISTED_SESSIONS:]:
            first, cause = sessions[number].first, sessions[number].cause
            retracted = number in memory.repairs.private.sessions
            yield SessionStatus(number, first, cause, memory.frames.of(first), retracted)

    def _repaired(self) -> tuple[int, tuple[SetAside, ...]]:
        """How many measurements are retracted, and those that are set aside."""
        memory, exclusions = self._memory, self._memory.repairs.exclusions
        me, retracted = memory.graph.name, len(memory.repairs.private.measurements)
        aside = {(robot, "retired"): 0 for robot in exclusions.retired}
        for robot, stores in exclusions.lost.items():
            if robot in (me, *memory.graph.shared) and min(stores.values(), default=0) < 0:
                aside[robot, "lost store"] = 0
        for listed in list_shared(memory, self._object_memory) if memory.repairs.held else ():
            other = listed.higher if listed.lower == me else listed.lower
            counts = np.bincount(listed.excluded, minlength=len(Excluded)).tolist()
            retracted += counts[Excluded.RETRACTED]
            if count := counts[Excluded.RETIRED]:
                aside[other if other in exclusions.retired else me, "retired"] += count
            lost = listed.entries["uid"][listed.excluded == Excluded.LOST_STORE]
            made = int(np.isin(lost, memory.graph.shared[other].made.entries()["uid"]).sum())
            for robot, count in (other, made), (me, len(lost) - made):
                if count:
                    aside[robot, "lost store"] = aside.get((robot, "lost store"), 0) + count
        return retracted, tuple(SetAside(*key, count) for key, count in sorted(aside.items()))
