"""What a robot would see of a scene with a detector that errs by the scenario's noise."""

import math

import numpy as np

from agent.swarm.objects.furniture import FURNITURE
from agent.swarm.objects.scenes import Scene
from agent.swarm.synthetic import Noise, measure
from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints
from protocol.team.inputs import Input, Sighting
from protocol.team.objects.shape import shape_of

NEAREST, FARTHEST = 0.5, 6.0
HALF_FIELD_OF_VIEW = math.radians(45.0)


def sight(
    scene: Scene,
    keyframes: Ints,
    stamps: Floats,
    world_T_body: Floats,
    noise: Noise,
    random: np.random.Generator,
) -> list[tuple[float, Input]]:
    """One sighting of each object in view of each keyframe, in any of the ways it looks the same."""
    seen = pose.between(world_T_body[:, None], scene.world_T_object)
    bearings, ranges = np.arctan2(seen[..., 1, 3], seen[..., 0, 3]), pose.distance(seen)
    in_view = (np.abs(bearings) < HALF_FIELD_OF_VIEW) & (ranges > NEAREST) & (ranges < FARTHEST)
    pairs = np.argwhere(in_view)
    if not len(pairs):
        return []
    truth = np.concatenate([world_T_body, scene.world_T_object])
    measured = measure(truth, pairs + np.array([0, len(world_T_body)]), noise, random)
    kappa, tau = 0.5 / math.radians(noise.degrees) ** 2, noise.metres**-2
    sightings: list[tuple[float, Input]] = []
    for (row, index), body_T_object in zip(pairs.tolist(), measured, strict=True):
        label, stamp = scene.labels[index], float(stamps[row])
        symmetry = FURNITURE[label].symmetry
        body_T_object[:3, :3] = body_T_object[:3, :3] @ random.choice(shape_of(symmetry).turns)
        vector = tuple(pose.to_xyz_xyzw(body_T_object).tolist())
        sighting = Sighting(label, vector, int(keyframes[row]), stamp, kappa, tau, symmetry)
        sightings.append((stamp, sighting))
    return sightings
