"""One robot's state machine. The daemon and the simulator both drive it, and nothing else.

Tell it what happened (`feed`, `discover`, `receive`), then `poll` it for what to do. `now` is the
robot's own monotonic time, in seconds.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from random import Random

from protocol.graph.arrays import Floats
from protocol.graph.errors import BadInput
from protocol.graph.secret import Secret
from protocol.team.epochs.messages import epochs_stream
from protocol.team.estimate import estimate
from protocol.team.events import Event
from protocol.team.gossip.measurements import MeasurementGossip
from protocol.team.gossip.messages import MEASUREMENTS
from protocol.team.gossip.summary_messages import SUMMARIES
from protocol.team.inputs import Input, Keyframe, Measurement, Odometry, Sighting, Waypoint
from protocol.team.intake.keyframes import KeyframeIntake
from protocol.team.intake.measurements import MeasurementIntake
from protocol.team.limits import MAX_ROBOTS
from protocol.team.link.neighbours import Neighbours
from protocol.team.marginalising.bound import Bound
from protocol.team.memory.state import Memory
from protocol.team.methods import Methods
from protocol.team.objects.layer import ObjectLayer
from protocol.team.objects.memory import ObjectMemory
from protocol.team.objects.messages import OBJECTS
from protocol.team.operations import Operations
from protocol.team.places.exchange import PlaceExchange
from protocol.team.places.messages import PLACES
from protocol.team.report import Reporter
from protocol.team.scans import ScanIntake
from protocol.team.settings import Settings
from protocol.team.status import CurrentPose, Estimate, Status
from protocol.team.whereabouts import Whereabouts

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
    new_journal: bool = False
    """`journal` takes the place of all that the store has of it."""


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
        pages: Mapping[str, bytes] | None = None,
    ) -> None:
        """`seed` and `secret` must differ from run to run. Neighbours see what `seed` gives, so it
        must say nothing of `secret`, which hides the path; without one, the robot makes its own.

        A robot that is `held` solves nothing yet. `pages` reads the slots of marginalised keyframes
        from the store as it is then; without it, `slots` must do so.
        """
        self.name = name
        self._held = held
        self._now, self._setback = -math.inf, 0.0
        self._events: list[Event] = []
        random = Random(seed)
        slots = {} if slots is None else slots
        memory = self._memory = Memory(name, slots, slots if pages is None else pages)
        limit = settings.map.max_keyframes
        objects = self._object_memory = ObjectMemory(memory, keeps_records=limit is not None)
        memory.restore(journal, slots, Random(f"store {seed}"))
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
            slots,
            neighbours,
            gossip,
            self._events,
        )
        neighbours.attach(MEASUREMENTS, gossip)
        neighbours.attach(OBJECTS, self._objects)
        self._methods.attach(epochs)
        self.scans = ScanIntake(memory, self._keyframes)
        budget = settings.rendezvous.byte_budget
        self.places = PlaceExchange(name, budget, neighbours, self._methods.charge)
        if settings.scans.share:
            neighbours.attach(PLACES, self.places)
        self._bound = Bound(limit, memory, objects, self._objects)
        where = self.whereabouts = Whereabouts(memory, self._keyframes)
        self.operations = Operations(memory, objects, self._methods, where)
        self._reporter = Reporter(
            memory,
            objects,
            self._objects,
            neighbours,
            gossip,
            self._methods,
            self._bound,
            where,
            self.places if settings.scans.share else None,
        )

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
        elif isinstance(each, Waypoint):
            self._memory.waypoints.take(each)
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
        self._bound.poll()
        self._gossip.poll()
        self._objects.poll(self._neighbours.send)
        work = self._next_work(now)
        self.places.poll(now)
        packets = self._neighbours.packets(now)
        events = self._events.copy()
        self._events.clear()
        deadline = min(self._neighbours.deadline, self._methods.deadline(now), now + _LONGEST_SLEEP)
        deadline = now if self._objects.busy else min(deadline, self.places.deadline(now))
        new_journal, (journal, slots) = self._memory.journal.restarted, self._memory.drain()
        slots |= self._methods.drain()
        return Output(journal, slots, packets, events, work, deadline - self._setback, new_journal)

    def _next_work(self, now: float) -> Callable[[], None] | None:
        """Marginalising changes the variables, so it takes turns with the solver."""
        bound, methods = self._bound, self._methods
        methods.collect(now)
        free = not (self._held or bound.busy or methods.working)
        work = (
            bound.begin(methods.summary_edges)
            if free and bound.is_due(methods.in_use.due)
            else None
        )
        return methods.poll(now, self._held or bound.busy) or work

    def _steady(self, now: float) -> float:
        """Time that never runs back, even if the driver's does."""
        self._setback = max(self._setback, self._now - now)
        self._now = now + self._setback
        return self._now

    def locate(self, stamp: float) -> tuple[int, Floats] | None:
        """The keyframe before a stamp, and keyframe_T_body then. None if no odometry covers it."""
        return self._objects.motion.locate(stamp)

    def pose(self) -> CurrentPose | None:
        return self.whereabouts.pose()

    def estimate(self) -> Callable[[], Estimate]:
        """Takes a snapshot now; the function that it returns does the slow part."""
        return estimate(self._memory, self._object_memory, self._objects.map_objects())

    def status(self, now: float) -> Status:
        return self._reporter.status(self._steady(now), self._held)
