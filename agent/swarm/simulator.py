"""Plays a mission in one process: real state machines and real bytes, a virtual radio and clock."""

import heapq
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import count, groupby, islice, permutations
from random import Random

from msgspec.structs import replace

from agent.formats.scan import Scan
from agent.results.progress import Progress
from agent.swarm.mission import Ending, Mission, all_settled
from agent.swarm.scans.matching import Matching
from protocol.graph.errors import BadInput, CoveyError
from protocol.team.events import Event, Failed
from protocol.team.inputs import Input, Range
from protocol.team.robot import Robot
from protocol.team.status import Status, Totals

OVERTIME_SECONDS = 7200.0
"""How long the team may go on, on the virtual clock, after its last input."""
_CHECK_SECONDS = 0.25  # Virtual. A check takes every robot's status.
_PROGRESS_WALL_SECONDS = 0.25  # Often enough to watch.
_QUEUE_SECONDS = 10.0  # A radio's buffer is finite: later packets are lost.
_SCANS_AT_ONCE = 5  # Half a second of a lidar's, to save polls.

PacketWatcher = Callable[[str, str, bytes], None]


@dataclass
class Host:
    """A robot's computer: what outlives a crash, and the state machine while it runs."""

    robot: Robot | None = None
    journal: list[bytes] = field(default_factory=list)
    slots: dict[str, bytes] = field(default_factory=dict)
    backlog: deque[Input] = field(default_factory=deque)
    ranges: dict[str, Range] = field(default_factory=dict)
    earlier: Totals = field(default_factory=Totals)
    boots: int = 0
    clock_offset: float = 0.0
    wake_at: float = float("inf")
    matching: Matching | None = None


class Simulator:
    """Computing takes no virtual time. The same mission and seed give the same run."""

    def __init__(self, mission: Mission, seed: int = 0, on_packet: PacketWatcher | None = None):
        self.mission = mission
        self.now = 0.0
        self.random = Random(seed)
        self.hosts = {name: Host() for name in mission.settings}
        self._seed, self._on_packet = seed, on_packet
        self._held = mission.held
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self._free_at: dict[tuple[str, str], float] = defaultdict(float)
        self._script_ends = 0.0
        for name, host in self.hosts.items():
            if name in mission.scans:
                host.matching = Matching(Random(f"{seed} {name}"))
                self.script(0.0, partial(self._scan, name, mission.scans[name](), []))
            self.boot(name)
            for at, timed in groupby(mission.inputs.get(name, ()), key=lambda each: each[0]):
                self.script(at, partial(self.feed, name, [each for _, each in timed]))
        for crash in mission.crashes:
            self.script(crash.at, partial(self.crash, crash.robot))
            self.script(crash.at + crash.seconds, partial(self.boot, crash.robot))

    def script(self, at: float, action: Callable[[], None]) -> None:
        """Schedule something that the run does not end without."""
        self._script_ends = max(self._script_ends, at)
        self._schedule(at, action)

    def run(
        self,
        on_progress: Callable[[Progress], None] | None = None,
        overtime: float = OVERTIME_SECONDS,
    ) -> Ending:
        check_at, report_at, settled = self.now + _CHECK_SECONDS, time.monotonic(), False
        while not settled and self.now < self._script_ends + overtime:
            if self._agenda and self._agenda[0][0] <= check_at:
                self.now, _, action = heapq.heappop(self._agenda)
                action()
            else:
                self.now, check_at = check_at, check_at + _CHECK_SECONDS
                settled = self._check()
            if on_progress and time.monotonic() >= report_at:
                on_progress(Progress(self.now, self.statuses()))
                report_at = time.monotonic() + _PROGRESS_WALL_SECONDS
        estimates = {name: robot.estimate()() for name, robot in self._running()}
        matchers = {name: host.matching for name, host in self.hosts.items() if host.matching}
        scans = {name: each.kept() for name, each in matchers.items()}
        unmatched = {name: each.unmatched for name, each in matchers.items()}
        return Ending(self.statuses(), estimates, settled, scans, unmatched)

    def statuses(self) -> dict[str, Status]:
        statuses = {}
        for name, robot in self._running():
            host = self.hosts[name]
            status = robot.status(self.now + host.clock_offset)
            statuses[name] = replace(status, totals=host.earlier + status.totals)
        return statuses

    def boot(self, name: str) -> None:
        host = self.hosts[name]
        if host.robot is not None:
            return
        settings, seed = self.mission.settings[name], self.random.getrandbits(64)
        host.boots += 1
        secret = f"{self._seed} {name} {host.boots}".encode()
        host.robot = Robot(name, settings, seed, host.journal, host.slots, self._held, secret)
        if host.matching:
            host.matching.start(host.robot, settings.scans)
        for peer in self.hosts:
            host.robot.discover(peer)
        self.feed(name, host.ranges.values())

    def crash(self, name: str) -> None:
        host = self.hosts[name]
        if host.robot is not None:
            host.earlier, host.robot = self.statuses()[name].totals, None

    def feed(self, name: str, inputs: Iterable[Input]) -> None:
        host = self.hosts[name]
        host.backlog.extend(inputs)
        if host.robot is None:
            return
        batch = list(host.backlog)
        host.backlog.clear()
        host.ranges |= {each.robot: each for each in batch if isinstance(each, Range)}
        for _, cause in host.robot.feed(batch):
            raise BadInput(f"robot {name}: {cause}")
        self.poll(name)

    def poll(self, name: str) -> None:
        host = self.hosts[name]
        while host.robot is not None:
            output = host.robot.poll(self.now + host.clock_offset)
            if output.new_journal:
                host.journal.clear()
            host.journal += output.journal
            host.slots |= output.slots
            for peer, packet in output.packets:
                if self._on_packet:
                    self._on_packet(name, peer, packet)
                for delay in self.delays(name, peer, len(packet)):
                    self._schedule(self.now + delay, partial(self._deliver, name, peer, packet))
            for event in output.events:
                self.on_event(name, event)
            if output.work is not None:
                output.work()
            elif not (host.matching and host.matching.work()):
                # A hair late, so that rounding never wakes a robot just before its deadline.
                self._wake_by(name, max(output.deadline - host.clock_offset, self.now) + 1e-6)
                return

    def on_event(self, name: str, event: Event) -> None:
        if isinstance(event, Failed):
            raise CoveyError(f"robot {name}: {event}")

    def delays(self, sender: str, receiver: str, size: int) -> list[float]:
        """The radio: how long each copy of a packet takes. None arrives if it is lost."""
        radio, queued = self.mission.radio, 0.0
        if radio.bandwidth is not None:
            queued = max(self._free_at[sender, receiver] - self.now, 0.0)
            if queued > _QUEUE_SECONDS:
                return []
            queued += size / radio.bandwidth
            self._free_at[sender, receiver] = self.now + queued
        return [] if self.random.random() < radio.loss else [queued + radio.delay]

    def _scan(self, name: str, timed: Iterator[tuple[float, Scan]], due: list[Scan]) -> None:
        """Give a robot the scans that are due, and schedule the next few."""
        matching = self.hosts[name].matching
        assert matching is not None
        coming = list(islice(timed, _SCANS_AT_ONCE))
        matching.offer(due, last=not coming)
        self.poll(name)
        if coming:
            scans = [scan for _, scan in coming]
            self.script(max(coming[-1][0], self.now), partial(self._scan, name, timed, scans))

    def _schedule(self, at: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (at, next(self._order), action))

    def _running(self) -> list[tuple[str, Robot]]:
        return [(name, host.robot) for name, host in self.hosts.items() if host.robot is not None]

    def _wake_by(self, name: str, at: float) -> None:
        if at < self.hosts[name].wake_at:
            self.hosts[name].wake_at = at
            self._schedule(at, partial(self._wake, name))

    def _wake(self, name: str) -> None:
        if self.now >= self.hosts[name].wake_at:
            self.hosts[name].wake_at = float("inf")
            self.poll(name)

    def _deliver(self, sender: str, receiver: str, packet: bytes) -> None:
        host = self.hosts[receiver]
        if host.robot is not None:
            host.robot.receive(sender, packet, self.now + host.clock_offset)
            # As in the daemon, packets that arrive together share one poll.
            self._wake_by(receiver, self.now)

    def _check(self) -> bool:
        """Release a held team that is ready, and say whether the mission is over."""
        if not self._held and self.now < self._script_ends:
            return False
        ranges = {
            (name, peer): self.hosts[name].ranges[peer].metres
            for name, peer in permutations(self.hosts, 2)
            if peer in self.hosts[name].ranges
        }
        if not all_settled(self.mission, ranges, self.statuses()):
            return False
        if not self._held:
            return True
        self._held = False
        for name, robot in self._running():
            robot.release()
            self.poll(name)
        return False


def simulate(
    mission: Mission,
    seed: int = 0,
    on_progress: Callable[[Progress], None] | None = None,
    on_packet: PacketWatcher | None = None,
) -> Ending:
    """`on_packet` sees the sender, the receiver and the bytes of every packet sent."""
    if mission.perception:
        from agent.swarm.objects.rendering import perceived

        mission = perceived(mission)
    return Simulator(mission, seed, on_packet).run(on_progress)
