"""Ties a robot to its scan matcher, with no I/O: it makes the jobs, and takes in their results."""

from agent.daemon.perception.scans.jobs import ScanJob, ScanResult, Started
from agent.formats.scan import Scan
from protocol.team.robot import Robot


class Relay:
    def __init__(self, robot: Robot) -> None:
        self._robot, self._busy = robot, False

    @property
    def has_work(self) -> bool:
        """Even with no scan."""
        return self._busy or bool(self._robot.places.news) or self._robot.scans.has_moved

    def started(self, started: Started) -> None:
        self._robot.places.begin(started.descriptors, started.held)
        self._busy = True

    def job(self, scans: list[Scan], paused: bool, odometry_is_fed: bool = False) -> ScanJob:
        robot, solution = self._robot, None
        news, robot.places.news = robot.places.news, []
        if robot.scans.has_moved:
            ids, frames, poses = robot.scans.solution()
            solution = ids.tobytes(), frames.tobytes(), poses.tobytes()
        return ScanJob(scans, news, solution, paused, odometry_is_fed)

    def accept(self, result: ScanResult) -> None:
        robot, self._busy = self._robot, result.busy
        for keyframe in result.keyframes:
            robot.scans.keyframe(keyframe)
        if result.latest:
            robot.scans.stand_in(*result.latest)
        result.refusals += [f"a loop closure: {cause}" for _, cause in robot.feed(result.closures)]
        robot.places.describe(result.descriptors)
        for peer, message in result.messages:
            robot.places.send(peer, message)
