"""From an input to results, a summary and an exit code, whoever plays the mission."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import msgspec

from agent.formats.result_files import GRAPH_FILE, REPORT_FILE
from agent.results.folder import DenseFiles, write_results
from agent.results.inspection import wide_weights
from agent.results.progress import Progress
from agent.results.team_scans import write_team_scans
from agent.swarm.display import Display
from agent.swarm.mission import Ending, Mission
from agent.swarm.objects.team_objects import gather_objects
from agent.swarm.plan import load_input, plan_mission
from agent.swarm.player import MissionFailed
from agent.swarm.report import Report, add_ending, describe_map
from agent.swarm.request import DEFAULTS, Request
from agent.swarm.scans.plan import ScanPlan, plan_scans
from agent.swarm.scans.team import add_scan_faults, gather_scans
from agent.swarm.summary import summarise
from agent.swarm.team_map import TeamMap, gather, solve_centrally
from agent.swarm.world import World
from agent.text.writing import make_folder, write_lines
from protocol.graph.errors import BadInput, CoveyError

Play = Callable[[Mission, Callable[[Progress], None]], Ending]
_MOST_REFUSALS = 5  # Of scans, that are named one by one.


def run_team(request: Request, play: Play) -> Report:
    """Raises CoveyError, after writing the results, unless the team converged."""
    if plan := plan_scans(request):
        return run_scans(request, plan, play)
    if request.topic or request.scan_topic:
        raise BadInput(f"{request.input}: is no ROS bag with scans, so it takes no topic")
    world, scenario = load_input(request.input, request.robots)
    mission = None
    if not request.centralised:
        mission = plan_mission(request, world, scenario)
    elif world.scene is not None:
        # Only the robots can say which object is which: the reference solves the graph they make.
        mission = plan_mission(replace(request, method=DEFAULTS.method), world, scenario)
    _prepare(request, world.dataset.graph.robots)
    if mission and world.scene and scenario and scenario.objects and scenario.objects.rendered:
        from agent.swarm.objects.rendering import render

        mission = render(mission, world.dataset, world.scene, request.out, scenario.seed)
    cautions = [*world.dataset.notes, *wide_weights(world.dataset.graph), *request.ignored()]
    _warn(cautions)
    if mission is None:
        started = time.monotonic()
        team = solve_centrally(world.dataset, request.method)
        report = describe_map(request, team, time.monotonic() - started)
    else:
        team, report = _play(request, world, mission, play)
    return _finish(request, team, report, cautions)


def run_scans(request: Request, plan: ScanPlan, play: Play) -> Report:
    request = replace(request, robust=True)
    _prepare(request, plan.mission.settings)
    _warn(cautions := [*plan.notes, *request.ignored()])
    ending, failure, seconds = _played(plan.mission, play)
    if len(refused := plan.refused) > _MOST_REFUSALS:
        refused = [*refused[:_MOST_REFUSALS], f"{len(refused):,} scans in all are left out"]
    _warn(refused)
    team, ending = gather_scans(plan, ending)
    if not (failure or team.frames):
        raise BadInput(f"{request.input}: has no scan that can be read and has a return")
    report = describe_map(request, team, seconds)
    if failure:
        report.fail(failure)
    add_ending(report, team, ending)
    add_scan_faults(report, plan, ending)
    dense = write_team_scans(request.out, ending.estimates, ending.scans)
    return _finish(request, team, report, cautions + refused, dense)


def _warn(cautions: Iterable[str]) -> None:
    for caution in cautions:
        print(f"covey: {caution}", file=sys.stderr)


def _finish(
    request: Request,
    team: TeamMap,
    report: Report,
    cautions: list[str],
    dense: DenseFiles | None = None,
) -> Report:
    whole = msgspec.to_builtins(report) | {"notes": report.notes + cautions}
    if report.keyframes:
        write_results(
            request.out, team.dataset, team.poses, team.rejected, whole, report.objects, dense=dense
        )
        print(*summarise(report, request.out), sep="\n", flush=True)
    else:
        # No daemon gave a map. An earlier run's report must not pass for this one's.
        write_lines(request.out / REPORT_FILE, [json.dumps(whole)])
    if report.failure:
        raise CoveyError(report.failure)
    return report


def _played(mission: Mission, play: Play) -> tuple[Ending, str | None, float]:
    """With the cause if it broke off, and the seconds that it took."""
    started = time.monotonic()
    failure = None
    with Display(mission) as display:
        try:
            ending = play(mission, display)
        except MissionFailed as error:
            ending, failure = error.ending, str(error)
    return ending, failure, time.monotonic() - started


def _play(request: Request, world: World, mission: Mission, play: Play) -> tuple[TeamMap, Report]:
    ending, failure, seconds = _played(mission, play)
    team = gather(world.dataset, ending.estimates)
    objects = world.scene and gather_objects(team, ending.estimates, world.scene)
    if objects and request.centralised:
        objects = objects.solved_centrally(request.method)
    team = objects.whole if objects else team
    report = describe_map(request, team, seconds)
    if failure:
        report.fail(failure)
    add_ending(report, team, ending)
    if objects:
        objects.add_to(report)
        team = objects.keyframes
    if missing := len(world.dataset.graph.ids) - report.keyframes:
        report.notes.append(f"the results leave out {missing:,} keyframes that no robot gave")
        report.fail(report.notes[-1])
    return team, report


def _prepare(request: Request, robots: Iterable[str]) -> None:
    """Learn now, not after the run, that the results cannot be written."""
    out = request.out
    make_folder(out)
    if not os.access(out, os.W_OK | os.X_OK):
        raise BadInput(f"--out {out}: Permission denied")
    written = out, out / GRAPH_FILE, out / REPORT_FILE, *(out / f"{name}.tum" for name in robots)
    if request.input.resolve() in map(Path.resolve, written):
        raise BadInput(f"--out {out} would write over the input: name another folder")
