"""One robot's state machine. The daemon and the simulator both drive it, and nothing else.

Tell it what happened (`feed`, `discover`, `receive`), then `poll` it for what to do. `now` is the
robot's own monotonic time, in seconds.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from random import Random

import numpy as np
from msgspec.structs import replace

from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.errors import BadInput
from protocol.graph.keys import name_order
from protocol.graph.secret import Secret
from protocol.solver.condensed.slips import stretches
from protocol.team.epochs.messages import epochs_stream
from protocol.team.estimate import estimate
from protocol.team.events import Event
from protocol.team.gossip.measurements import MeasurementGossip
from protocol.team.gossip.messages import MEASUREMENTS
from protocol.team.gossip.summary_messages import SUMMARIES
from protocol.team.inputs import Input, Keyframe, Measurement, Odometry, Sighting
from protocol.team.intake.keyframes import KeyframeIntake
from protocol.team.intake.measurements import MeasurementIntake
from protocol.team.limits import MAX_ROBOTS
from protocol.team.link.neighbours import Neighbours
from protocol.team.memory.odometry import step, vector_of
from protocol.team.memory.solved import Verdict
from protocol.team.memory.state import Memory
from protocol.team.methods import Methods
from protocol.team.objects.layer import ObjectLayer
from protocol.team.objects.memory import ObjectMemory
from protocol.team.objects.messages import OBJECTS
from protocol.team.settings import Settings
from protocol.team.snapshot import Snapshot
from protocol.team.status import CurrentPose, Estimate, NeighbourStatus, Status

_LONGEST_SLEEP = 60.0
"""Seconds. It keeps a deadline finite, and lets old failures age."""


@dataclass(frozen=True)
class Output:
    journal: list[bytes]
    slots: dict[str, bytes]
    """Both must be durable, together, before a packet is sent or an input is acknowledged."""
    packets: list[tuple[str, bytes]]
    events: list[Event]
    work: Callable[[], None] | None
    """Heavy, and safe to run in another thread. Poll again when it is done."""
    deadline: float
    """When to poll again, if nothing else happens."""


class Robot:
    def __init__(
        self,
        name: str,
        settings: Settings,
        seed: int,
        journal: Iterable[bytes] = (),
        slots: Mapping[str, bytes] | None = None,
        held: bool = False,
        secret: bytes | None = None,
    ) -> None:
        """`seed` and `secret` must differ from run to run. Neighbours see what `seed` gives, so it
        must say nothing of `secret`, which hides the path; without one, the robot makes its own.

        A robot that is `held` solves nothing yet.
        """
        self.name = name
        self._held = held
        self._now, self._setback = -math.inf, 0.0
        self._events: list[Event] = []
        random = Random(seed)
        memory = self._memory = Memory(name)
        objects = self._object_memory = ObjectMemory(memory)
        memory.restore(journal, slots or {})
        self._keyframes = KeyframeIntake(memory, settings.odometry)
        self._measurements = MeasurementIntake(memory, settings.odometry)
        self._objects = ObjectLayer(memory, objects, settings)
        neighbours = self._neighbours = Neighbours(name, settings.link, random, self._events)
        epochs = epochs_stream()
        gossip = MeasurementGossip(memory, neighbours, {epochs, SUMMARIES}, self._events)
        self._gossip = gossip
        self._methods = Methods(
            settings,
            random,
            Secret(secret),
            memory,
            objects,
            slots or {},
            neighbours,
            gossip,
            self._events,
        )
        neighbours.attach(MEASUREMENTS, gossip)
        neighbours.attach(OBJECTS, self._objects)
        self._methods.attach(epochs)

    def feed(self, inputs: Sequence[Input]) -> list[tuple[int, str]]:
        """The index and the cause of each input that is refused. The others are kept."""
        refusals = []
        for index, each in enumerate(inputs):
            try:
                self._take(each)
            except BadInput as error:
                refusals.append((index, str(error)))
        return refusals

    def _take(self, each: Input) -> None:
        if isinstance(each, Measurement):
            self._measurements.measurement(each)
        elif isinstance(each, Keyframe):
            self._keyframes.keyframe(each)
        elif isinstance(each, Odometry):
            self._keyframes.odometry(each)
        elif isinstance(each, Sighting):
            self._objects.mapper.feed(each)
        elif link := self._neighbours.link(each.robot):
            link.gate.sense(each)
        else:
            raise BadInput(f"`robot` must be one of at most {MAX_ROBOTS} other robots")

    def discover(self, peer: str) -> None:
        if link := self._neighbours.link(peer):
            link.discovered = True

    def receive(self, peer: str, packet: bytes, now: float) -> None:
        """`peer` is the transport's word for the sender. A bad packet is counted and dropped."""
        self._neighbours.receive(peer, packet, self._steady(now))

    def release(self) -> None:
        self._held = False

    def leave(self) -> None:
        """Say goodbye, so that neighbours need not wait out the silence."""
        self._held = True
        for link in self._neighbours.links.values():
            link.end()
            link.discovered = False

    def poll(self, now: float) -> Output:
        now = self._steady(now)
        self._neighbours.expire(now)
        self._gossip.poll()
        self._objects.poll(self._neighbours.send)
        work = self._methods.poll(now, self._held)
        packets = self._neighbours.packets(now)
        events = self._events.copy()
        self._events.clear()
        deadline = min(self._neighbours.deadline, self._methods.deadline(now), now + _LONGEST_SLEEP)
        deadline = now if self._objects.busy else deadline
        journal, slots = self._memory.drain()
        return Output(
            journal, slots | self._methods.drain(), packets, events, work, deadline - self._setback
        )

    def _steady(self, now: float) -> float:
        """Time that never runs back, even if the driver's does."""
        self._setback = max(self._setback, self._now - now)
        self._now = now + self._setback
        return self._now

    def locate(self, stamp: float) -> tuple[int, Floats] | None:
        """The keyframe before a stamp, and keyframe_T_body then. None if no odometry covers it."""
        return self._objects.motion.locate(stamp)

    def pose(self) -> CurrentPose | None:
        trajectory, track = self._memory.graph.trajectory, self._memory.track
        if not trajectory:
            return None
        poses, stamp = trajectory.poses(), trajectory.stamps[-1]
        frame_T_body, correction = poses[-1], None
        if track.newest is not None:
            row, odometry = trajectory.rows[track.newest], track.poses[track.newest]
            correction = vector_of(poses[row] @ pose.inverse(pose.from_xyz_xyzw(odometry)))
            if track.latest is not None and (stamp is None or track.latest.stamp > stamp):
                stamp = track.latest.stamp
                frame_T_body = poses[row] @ step(odometry, track.latest.pose)
        newest = trajectory.ids[-1], trajectory.stamps[-1]
        return CurrentPose(
            self._memory.solved.frame, stamp, vector_of(frame_T_body), correction, *newest
        )

    def estimate(self) -> Callable[[], Estimate]:
        """Takes a snapshot now; the function that it returns does the slow part."""
        graph = self._memory.graph
        stamps = dict(zip(graph.trajectory.ids, graph.trajectory.stamps, strict=True))
        objects = self._objects.map_objects()
        snapshot = Snapshot.of(self._memory, self._object_memory)
        return partial(estimate, snapshot, stamps, graph.planar, objects)

    def status(self, now: float) -> Status:
        now = self._steady(now)
        graph, solved, methods = self._memory.graph, self._memory.solved, self._methods
        neighbours, objects = self._neighbour_statuses(now), self._object_memory
        verdicts = np.bincount(solved.verdicts, minlength=len(Verdict)).tolist()
        quiet = self._neighbours.idle and self._gossip.idle and not self._objects.busy
        return Status(
            robot=self.name,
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
            settled=quiet and methods.settled(self._held),
            waiting_for=tuple(self._waiting_for(neighbours, now)),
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

    def _waiting_for(self, neighbours: tuple[NeighbourStatus, ...], now: float) -> Iterable[str]:
        graph = self._memory.graph
        if self._held:
            yield "the release of its hold"
        if not graph.trajectory:
            yield "its first odometry or keyframe"
        if graph.waiting:
            yield f"keyframes that {graph.waiting} measurements name"
        yield from self._objects.waiting_for()
        yield from self._methods.in_use.waiting_for(now)
        for kind, table in graph.others.items():
            yield f"a method that can use its {len(table)} factors of the kind {kind.__name__}"
        for each in neighbours:
            if each.name in self._memory.solved.apart:
                yield f"more evidence before it merges frames with {each.name}"
            elif (
                each.measurements
                and not each.linked
                and self._methods.in_use.has_news_for(each.name)
            ):
                yield f"a link with {each.name}"
