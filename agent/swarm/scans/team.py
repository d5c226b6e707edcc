"""The team's map after a mission of scans. Its graph is known only from what the robots made."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from msgspec import structs

from agent.formats.dataset import Dataset, Truth
from agent.results.estimate import measurement_table, team_ids
from agent.swarm.mission import Ending
from agent.swarm.report import Report
from agent.swarm.scans.plan import ScanPlan
from agent.swarm.team_map import TeamMap
from protocol.graph import pose
from protocol.graph.keys import name_order
from protocol.graph.team_graph import TeamGraph
from protocol.team.status import Estimate, MapMeasurement, Variable


def gather_scans(plan: ScanPlan, ending: Ending) -> tuple[TeamMap, Ending]:
    """With the ending as it reads in the team's ids."""
    estimates = {robot: each for robot, each in ending.estimates.items() if each.keyframes}
    robots = tuple(sorted(estimates, key=name_order))
    keyframes = {(robot, each.id): each for robot in robots for each in estimates[robot].keyframes}
    ids = team_ids(robots, list(keyframes))
    variables = sorted(keyframes, key=ids.__getitem__)
    measurements = _measurements(estimates, ids)
    graph = TeamGraph(
        robots,
        np.array([ids[each] for each in variables], np.int64),
        np.array([robots.index(robot) for robot, _ in variables], np.int64),
        measurement_table(measurements, ids),
        all(each.planar for each in estimates.values()),
    )
    stamps = np.array([keyframes[each].stamp for each in variables], np.float64)
    truth = None
    if plan.truth and robots:
        parts = [plan.truth[robot](stamps[graph.owner == at]) for at, robot in enumerate(robots)]
        truth = Truth(np.concatenate(parts))
    verdicts = np.array([each.verdict for each in measurements], str)
    team = TeamMap(
        Dataset(graph, graph.owner[graph.by_row.source], stamps, truth=truth),
        pose.from_xyz_xyzw(np.reshape([keyframes[each].pose for each in variables], (-1, 7))),
        {robot: estimates[robot].frame for robot in robots},
        verdicts == "rejected",
        verdicts == "unverified",
    )
    statuses = {
        robot: structs.replace(
            status, slipped=tuple((ids[robot, a], ids[robot, b]) for a, b in status.slipped)
        )
        for robot, status in ending.statuses.items()
        if robot in estimates
    }
    return team, replace(ending, statuses=ending.statuses | statuses)


def add_scan_faults(report: Report, plan: ScanPlan, ending: Ending) -> None:
    """A robot most of whose scans did not match has a map of its odometry, at best."""
    for robot, given in plan.given.items():
        unmatched = ending.unmatched.get(robot, 0)
        kept = sum(len(each.stamped_poses()[0]) for each in ending.scans.get(robot, ()))
        if unmatched:
            note = f"{unmatched:,} of {robot}'s {given:,} scans were empty or did not match"
            report.notes.append(f"{note}, so their poses are the odometry's or a guess")
            if unmatched > given / 2:
                report.fail(f"{note}: are their ranges metres, and their angles right?")
        if kept < given:
            report.notes.append(
                f"{given - kept:,} of {robot}'s scans have no pose: they were repeats, "
                "came before the first with a return, "
                "or were lost in a crash"
            )
    report.notes += [
        f"{robot}'s scans stopped matching, and no loop closure places its keyframes {first} to "
        f"{last}: their poses are in a frame of their own, and the dense map leaves them out"
        for robot, estimate in ending.estimates.items()
        for first, last, _ in estimate.unplaced
    ]


def _measurements(
    estimates: Mapping[str, Estimate], ids: Mapping[Variable, int]
) -> list[MapMeasurement]:
    """Each once, with the lower name's verdict. Any that waits within a frame is left out."""
    known: dict[object, MapMeasurement] = {}
    for robot in sorted(estimates, key=name_order):
        for each in estimates[robot].measurements:
            if each.source in ids and each.target in ids:
                known.setdefault((each.source, each.target, each.pose), each)
    return [
        each
        for each in known.values()
        if each.verdict != "waiting"
        or estimates[each.source[0]].frame != estimates[each.target[0]].frame
    ]
