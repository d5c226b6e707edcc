"""A simulated robot's scan matcher, in the simulator's own process. Its store outlives a crash."""

from random import Random

from agent.daemon.perception.scans.matcher import Matcher
from agent.daemon.perception.scans.relay import Relay
from agent.formats.kept_scans import KeptScans
from agent.formats.scan import Scan
from agent.store.lidar import LidarStore
from protocol.graph.errors import BadInput
from protocol.team.robot import Robot
from protocol.team.settings import ScanSettings


class Matching:
    _matcher: Matcher
    _relay: Relay

    def __init__(self, random: Random) -> None:
        self._store, self._random = LidarStore(), random
        self._scans: list[Scan] = []
        self._pause_due, self.unmatched = False, 0

    def start(self, robot: Robot, settings: ScanSettings) -> None:
        robot.scans.begin()
        self._name, self._relay = robot.name, Relay(robot)
        self._matcher = Matcher(self._store, settings.mount, robot.scans.restart(), self._random)
        self._relay.started(self._matcher.start())

    def offer(self, scans: list[Scan], last: bool = False) -> None:
        self._scans += scans
        self._pause_due = last

    def work(self) -> bool:
        """Do one job, if there is one."""
        if not (self._scans or self._pause_due or self._relay.has_work):
            return False
        job = self._relay.job(self._scans, self._pause_due)
        self._scans, self._pause_due = [], False
        self._relay.accept(result := self._matcher.do(job))
        self.unmatched += result.unmatched
        for cause in result.refusals:
            raise BadInput(f"robot {self._name}: {cause}")
        return True

    def kept(self) -> list[KeptScans]:
        return self._store.kept()
