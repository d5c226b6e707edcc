"""Turns logs of scans, or a scenario with a lidar, into a mission."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from agent.formats.scan import Scan
from agent.formats.scan_inputs import holds_scans, read_scan_team
from agent.formats.scan_log import ScanLog
from agent.swarm import radio_range
from agent.swarm.mission import Mission
from agent.swarm.plan import BATCH_TIMEOUT, MAX_REPLAY_SECONDS, assemble, driven, with_faults
from agent.swarm.request import Request
from agent.swarm.scans.lidar import cast_scans, true_poses
from agent.swarm.scans.site import build_site
from agent.swarm.scenario import Scenario, is_scenario, read_scenario
from agent.swarm.world import DRIVING_NOISE, drive_all
from protocol.graph.arrays import Floats
from protocol.graph.errors import BadInput
from protocol.team.settings import LinkSettings, ScanSettings, Settings

_BATCH_RATE = 200.0
"""Scans in a second of the mission's clock. A robot solves once a second, as its search needs."""
_FEW_SCANS = 5
"""So many make only one place."""


@dataclass(frozen=True)
class ScanPlan:
    mission: Mission
    notes: list[str]
    refused: list[str]
    """The scans that cannot be read. It fills as the mission is played."""
    given: Counter[str]
    """How many each robot has been given, likewise."""
    truth: dict[str, Callable[[Floats], Floats]] = field(default_factory=dict)
    """Each robot's poses at given stamps."""


def plan_scans(request: Request) -> ScanPlan | None:
    """None if the input has no scans."""
    path = request.input
    scenario = read_scenario(path) if is_scenario(path) else None
    if not (scenario.lidar if scenario else holds_scans(path)):
        return None
    if request.centralised:
        raise BadInput(
            f"--method {request.method} needs a graph: solve the scans, then their team.g2o"
        )
    if scenario is None:
        logs = read_scan_team(path, request.robots, request.topic, request.scan_topic)
        return plan_logs(request, logs)
    if request.robots is not None:
        raise BadInput(f"{path}: a scenario names its own robots: leave out --robots")
    try:
        return _plan_scenario(request, scenario)
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


def plan_logs(request: Request, logs: dict[str, ScanLog]) -> ScanPlan:
    """Each robot maps alone, and then all meet. In a replay they set off together, in range."""
    meeting = 0.0 if request.replay else max(log.count for log in logs.values()) / _BATCH_RATE
    link = LinkSettings(radio_range.NOMINAL_RANGE, timeout=BATCH_TIMEOUT)
    readings = radio_range.all_together(logs, meeting)
    few = all(log.count <= _FEW_SCANS for log in logs.values())
    mission = assemble(_settings(request, link, few), {robot: [] for robot in logs}, readings)
    return _with_scans(mission, logs, request.replay)


def _plan_scenario(request: Request, scenario: Scenario) -> ScanPlan:
    lidar = scenario.lidar
    assert lidar is not None
    random, speed = np.random.default_rng(scenario.seed), request.replay or 1.0
    tracks = drive_all(scenario, random)
    site = build_site(np.vstack([each.world_T_body[:, :3, 3] for each in tracks.values()]), random)
    noise = scenario.noise or DRIVING_NOISE
    logs = {
        robot: cast_scans(site, track, lidar, noise, int(random.integers(2**32)))
        for robot, track in tracks.items()
    }
    end = max(float(track.stamps[-1]) for track in tracks.values()) / speed
    readings = radio_range.by_distance(tracks, scenario.radio.range)
    link, readings = driven(scenario, list(logs), readings, speed, end)
    mission = assemble(_settings(request, link), {robot: [] for robot in logs}, readings)
    plan = _with_scans(with_faults(mission, scenario, speed), logs, speed)
    truth = {robot: partial(true_poses, track, lidar=lidar) for robot, track in tracks.items()}
    return replace(plan, truth=dict(truth))


def _settings(request: Request, link: LinkSettings, few: bool = False) -> Settings:
    """One closure that nothing tests must not merge two buildings, unless no second can come."""
    solver = replace(request, robust=True).solver_settings(batch=few)
    return Settings(solver, link, scans=ScanSettings(share=True))


def _with_scans(mission: Mission, logs: dict[str, ScanLog], speed: float | None) -> ScanPlan:
    refused, given = list[str](), Counter[str]()

    def timed(robot: str) -> Iterator[tuple[float, Scan]]:
        for each in _timed(logs[robot], speed, refused):
            given[robot] += 1
            yield each

    scans = {robot: partial(timed, robot) for robot in logs}
    notes = [note for log in logs.values() for note in log.notes]
    return ScanPlan(replace(mission, scans=dict(scans)), notes, refused, given)


def _timed(log: ScanLog, speed: float | None, refused: list[str]) -> Iterator[tuple[float, Scan]]:
    """By their stamps at that speed, or else evenly. Time never runs back."""
    seconds, start = 0.0, None
    for index, scan in enumerate(log):
        if isinstance(scan, str):
            refused.append(scan)
            continue
        start = scan.stamp if start is None else start
        seconds = max(seconds, (scan.stamp - start) / speed) if speed else index / _BATCH_RATE
        if seconds > MAX_REPLAY_SECONDS:
            raise BadInput(f"the scan at {scan.stamp:.3f} comes over a week after the first")
        yield seconds, scan
