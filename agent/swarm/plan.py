"""Turns any input into a mission: a graph to solve, a log to replay, or a scenario."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent.formats.dataset import Dataset
from agent.formats.feeds import robot_inputs
from agent.formats.inputs import read_dataset
from agent.swarm import radio_range
from agent.swarm.mission import Crash, Mission, Radio
from agent.swarm.objects.starts import with_known_starts
from agent.swarm.radio_range import NOMINAL_RANGE, Reading
from agent.swarm.request import Request
from agent.swarm.scenario import Scenario, is_scenario, read_scenario
from agent.swarm.world import World, build_world
from protocol.graph.errors import BadInput
from protocol.graph.keys import name_order
from protocol.team.inputs import Input, Range
from protocol.team.settings import LinkSettings, Settings

MEETING_SECONDS = 6.0
"""How long a replayed pair stays in range after a measurement: time to link and to solve."""
MAX_REPLAY_SECONDS = 7 * 86_400  # Longer is likely stamps in another unit.
BATCH_TIMEOUT = 60.0
"""No radio fails in a batch, so silence only means that the processors are shared."""

Timed = dict[str, list[tuple[float, Input]]]


def load_input(path: Path, robots: int | None = None) -> tuple[World, Scenario | None]:
    if not is_scenario(path):
        return World(read_dataset(path, robots)), None
    if robots is not None:
        raise BadInput(f"{path}: a scenario names its own robots: leave out --robots")
    scenario = read_scenario(path)
    try:
        return build_world(scenario), scenario
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


def plan_mission(request: Request, world: World, scenario: Scenario | None = None) -> Mission:
    if scenario is not None and not scenario.grid:
        mission = _drive(request, world, scenario)
    elif request.replay is not None:
        mission = _replay(request, world.dataset, request.replay)
    else:
        mission = _batch(request, world.dataset)
    if scenario is None:
        return mission
    if scenario.objects and scenario.objects.known_starts:
        mission = with_known_starts(mission, world.dataset)
    return with_faults(mission, scenario, request.replay or 1.0)


def with_faults(mission: Mission, scenario: Scenario, speed: float) -> Mission:
    """With the scenario's radio and crashes."""
    radio = scenario.radio
    return replace(
        mission,
        radio=Radio(radio.loss, max(radio.delay, Radio.delay), radio.bandwidth),
        crashes=tuple(
            Crash(crash.robot, crash.at / speed, crash.seconds / speed)
            for crash in scenario.crashes
        ),
    )


def _batch(request: Request, dataset: Dataset) -> Mission:
    inputs: Timed = {
        robot: [(0.0, item) for _, item in robot_inputs(dataset, robot)]
        for robot in dataset.graph.robots
    }
    settings = Settings(
        request.solver_settings(batch=True), LinkSettings(NOMINAL_RANGE, timeout=BATCH_TIMEOUT)
    )
    mission = assemble(settings, inputs, radio_range.sharing_a_measurement(dataset))
    return replace(mission, held=True)


def _replay(request: Request, dataset: Dataset, speed: float) -> Mission:
    if dataset.keyframe_stamps is None or dataset.measurement_stamps is None:
        raise BadInput(
            f"{request.input}: --replay needs stamps, and this input has none: "
            "leave out --replay, or give a .jrl log or a scenario whose robots drive"
        )
    stamps = np.concatenate([dataset.keyframe_stamps, dataset.measurement_stamps])
    start, end = float(stamps.min()), float(np.ptp(stamps)) / speed
    if not end <= MAX_REPLAY_SECONDS:
        raise BadInput(
            f"{request.input}: its stamps span {end * speed:,.0f} s, over a week at this --replay: "
            "are all robots' stamps on one clock?"
        )
    times = (dataset.measurement_stamps - start) / speed
    meetings = radio_range.after_each_measurement(dataset, times, MEETING_SECONDS)
    readings = [reading for reading in meetings if reading.seconds < end]
    readings += radio_range.all_together(dataset.graph.robots, end)
    settings = Settings(request.solver_settings(batch=False), LinkSettings(NOMINAL_RANGE))
    return assemble(settings, _by_stamps(dataset, {}, start, speed), readings)


def _drive(request: Request, world: World, scenario: Scenario) -> Mission:
    speed = request.replay or 1.0
    inputs = _by_stamps(world.dataset, world.inputs, 0.0, speed)
    end = max(seconds for timed in inputs.values() for seconds, _ in timed)
    link, readings = driven(scenario, inputs, world.readings, speed, end)
    return assemble(Settings(request.solver_settings(batch=False), link), inputs, readings)


def driven(
    scenario: Scenario,
    robots: Iterable[str],
    distances: Iterable[Reading],
    speed: float,
    end: float,
) -> tuple[LinkSettings, list[Reading]]:
    """The links of robots that drive until `end`."""
    readings = [reading._replace(seconds=reading.seconds / speed) for reading in distances]
    if scenario.radio.regroup:
        readings += radio_range.all_together(robots, end)
    # A heartbeat must have time to get there and back.
    timeout = LinkSettings().timeout + 4 * scenario.radio.delay
    return LinkSettings(scenario.radio.range, timeout=timeout), readings


def _by_stamps(
    dataset: Dataset, more: Mapping[str, list[tuple[float, Input]]], start: float, speed: float
) -> Timed:
    return {
        robot: [
            (0.0 if stamp is None else (stamp - start) / speed, item)
            for stamp, item in [*robot_inputs(dataset, robot), *more.get(robot, [])]
        ]
        for robot in dataset.graph.robots
    }


def assemble(settings: Settings, inputs: Timed, readings: Iterable[Reading]) -> Mission:
    for seconds, (one, other), metres in readings:
        inputs[one].append((seconds, Range(other, metres)))
        inputs[other].append((seconds, Range(one, metres)))
    robots = sorted(inputs, key=name_order)
    return Mission(
        dict.fromkeys(robots, settings),
        {robot: sorted(inputs[robot], key=lambda timed: timed[0]) for robot in robots},
    )
