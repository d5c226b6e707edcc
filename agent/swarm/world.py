"""Turns a scenario into what its robots measure, and the truth to score them against."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from agent.formats.dataset import Dataset, Truth
from agent.swarm.grid import PAPER_NOISE, cube_grid
from agent.swarm.objects.scenes import Furnishing, furnish
from agent.swarm.objects.sightings import sight
from agent.swarm.radio_range import Reading, by_distance
from agent.swarm.scenario import Scenario
from agent.swarm.synthetic import Noise, measure
from agent.swarm.tracks import KEYFRAME_METRES, TruePath, drive, keyframe_count
from protocol.graph.arrays import Floats, Ints
from protocol.graph.errors import BadInput
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.team_graph import TeamGraph
from protocol.team.inputs import Input

DRIVING_NOISE = Noise(degrees=0.5, metres=0.02)
MAX_KEYFRAMES = 200_000  # One process holds them all.
CANDIDATES = 32
"""How many of the nearest keyframes a robot compares each new one with."""


@dataclass(frozen=True)
class World:
    dataset: Dataset
    readings: list[Reading] = field(default_factory=list)
    """The distances between robots that drive."""
    inputs: dict[str, list[tuple[float, Input]]] = field(default_factory=dict)
    """What robots are fed beside the data set, with stamps."""
    scene: Furnishing | None = None


def build_world(scenario: Scenario) -> World:
    if scenario.grid:
        return World(cube_grid(scenario.grid.robots, scenario.noise or PAPER_NOISE, scenario.seed))
    random = np.random.default_rng(scenario.seed)
    tracks = drive_all(scenario, random)
    readings = by_distance(tracks, scenario.radio.range)
    dataset = _observe(scenario, tracks, random)
    if scenario.objects is None:
        return World(dataset, readings)
    scene = furnish(scenario.objects, random)
    inputs = {} if scenario.objects.rendered else sight(scene, dataset, _noise(scenario), random)
    return World(dataset, readings, inputs, scene)


def drive_all(scenario: Scenario, random: np.random.Generator) -> dict[str, TruePath]:
    drivers = scenario.drivers()
    keyframes = sum(keyframe_count(driver, scenario.walk) for driver in drivers)
    if keyframes > MAX_KEYFRAMES:
        raise BadInput(
            f"the robots would make {keyframes:,} keyframes; the limit is {MAX_KEYFRAMES:,}"
        )
    return {driver.name: drive(driver, scenario.walk, random) for driver in drivers}


def _noise(scenario: Scenario) -> Noise:
    as_in_paper = scenario.objects is not None and not scenario.objects.rendered
    return scenario.noise or (PAPER_NOISE if as_in_paper else DRIVING_NOISE)


def _observe(
    scenario: Scenario, tracks: dict[str, TruePath], random: np.random.Generator
) -> Dataset:
    """Only relative poses are measured, so no robot knows where it or any other started."""
    truth = np.concatenate([track.world_T_body for track in tracks.values()])
    stamps = np.concatenate([track.stamps for track in tracks.values()])
    owner = np.repeat(np.arange(len(tracks)), [len(track.stamps) for track in tracks.values()])
    planar = not truth[:, 2, 3].any() and scenario.objects is None
    noise = _noise(scenario)

    steps = np.flatnonzero(owner[:-1] == owner[1:])
    closures = _recognise(truth[:, :3, 3], stamps, owner, scenario.closures.range)
    pairs = np.concatenate(
        [np.c_[steps, steps + 1], closures[:0] if scenario.objects else closures]
    )
    trusted = np.arange(len(pairs)) < len(steps)
    relative = measure(truth, pairs, noise, random, planar)
    # A false closure mistakes the place: it keeps its pose, and names some other earlier keyframe.
    mistaken = ~trusted & (random.random(len(pairs)) < scenario.closures.outliers)
    right = pairs[:, 0].copy()
    first = np.searchsorted(owner, owner[right[mistaken]])
    pairs[mistaken, 0] = random.integers(first, right[mistaken], endpoint=True)

    source, target = pairs.T
    kappa = (1.0 if planar else 0.5) / math.radians(noise.degrees) ** 2
    weights = np.full(len(pairs), kappa), np.full(len(pairs), noise.metres**-2)
    measurements = RelativePoses(source, target, relative, *weights, trusted)
    return Dataset(
        TeamGraph(tuple(tracks), np.arange(len(truth)), owner, measurements, planar),
        maker=owner[target],
        keyframe_stamps=stamps,
        measurement_stamps=stamps[target],
        truth=Truth(truth, source != right if scenario.closures.outliers else None),
    )


def _recognise(positions: Floats, stamps: Floats, owner: Ints, reach: float) -> Ints:
    """(earlier, later) rows: for each keyframe, the nearest earlier one of each robot in reach."""
    rows = np.arange(len(positions))
    _, found = KDTree(positions).query(positions, CANDIDATES, distance_upper_bound=reach)
    later = np.repeat(rows, CANDIDATES)[found.ravel() < len(rows)]
    earlier = found[found < len(rows)]
    age = np.argsort(np.argsort(stamps, kind="stable"))
    # A robot's last few keyframes are always in reach, and close no loop.
    recent = (owner[earlier] == owner[later]) & (later - earlier <= 3 * reach / KEYFRAME_METRES)
    pairs = np.c_[earlier, later][(age[earlier] < age[later]) & ~recent]
    _, nearest = np.unique(np.c_[pairs[:, 1], owner[pairs[:, 0]]], axis=0, return_index=True)
    return np.asarray(pairs[nearest])
