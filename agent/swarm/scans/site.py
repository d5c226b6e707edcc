"""A made-up site of boxes on level ground, and what a lidar sees of it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.errors import BadInput

_MARGIN = 12.0
"""Metres around the paths that are built on."""
_CLEARANCE, _ALLEY = 1.5, 0.8
"""Metres from a box to a path, and to another box."""
_KINDS = ((0.01, 2.5, 7.0, 8.0), (0.012, 0.8, 2.5, 3.0), (0.012, 0.2, 0.6, 4.0))
"""Buildings, sheds and posts: tries for each square metre, least and most half-side, and height."""
_MOST_AREA = 250_000.0
"""Square metres."""


@dataclass(frozen=True)
class Site:
    box_T_world: Floats
    halves: Floats
    """Each box's half-sides."""

    def ranges(self, world_T_sensor: Floats, directions: Floats, reach: float) -> Floats:
        """Along unit directions of the sensor. Infinite where nothing is within reach."""
        down = -directions @ world_T_sensor[2, :3]
        with np.errstate(divide="ignore", invalid="ignore"):
            ranges = np.where(down > 0, world_T_sensor[2, 3] / down, np.inf)
            for box_T_sensor, half in zip(
                self.box_T_world @ world_T_sensor, self.halves, strict=True
            ):
                start, size = box_T_sensor[:3, 3], np.linalg.norm(half)
                if (away := np.linalg.norm(start)) > reach + size:
                    continue
                # The slab test (Kay and Kajiya 1986), for rays that meet the bounding sphere.
                least = np.sqrt(away**2 - size**2) if away > size else -np.inf
                rays = np.flatnonzero(directions @ (-start @ box_T_sensor[:3, :3]) > least)
                along = box_T_sensor[:3, :3] @ directions[rays].T
                faces = (-half - start)[:, None] / along, (half - start)[:, None] / along
                enters, leaves = np.minimum(*faces).max(axis=0), np.maximum(*faces).min(axis=0)
                hit = (enters > 0) & (enters < leaves) & (enters < ranges[rays])
                ranges[rays[hit]] = enters[hit]
        return np.where(ranges < reach, ranges, np.inf)


def build_site(paths: Floats, random: np.random.Generator) -> Site:
    """Around positions, about a metre apart, that it leaves clear."""
    low, high = paths[:, :2].min(axis=0) - _MARGIN, paths[:, :2].max(axis=0) + _MARGIN
    if (area := float(np.prod(high - low))) > _MOST_AREA:
        raise BadInput(f"with `[lidar]`, the paths may span {_MOST_AREA:,.0f} square metres")
    road, boxes, halves = KDTree(paths[:, :2]), list[Floats](), list[Floats]()
    taken = np.zeros((0, 3))
    for density, least, most, height in _KINDS:
        for _ in range(round(density * area)):
            centre, sides = random.uniform(low, high), random.uniform(least, most, 2)
            yaw = random.uniform(0, np.pi) if random.random() < 0.3 else 0.0
            box_T_world, radius = pose.inverse(pose.from_xy_yaw([*centre, yaw])), np.hypot(*sides)
            near = paths[road.query_ball_point(centre, radius + 2 * _CLEARANCE), :2]
            blocks = (np.abs((near - centre) @ box_T_world[:2, :2].T) < sides + _CLEARANCE).all(
                axis=1
            )
            gaps = np.hypot(*(taken[:, :2] - centre).T) - taken[:, 2] - sides.max()
            if not blocks.any() and (gaps > _ALLEY).all():
                boxes.append(box_T_world)
                halves.append(np.append(sides, height * random.uniform(0.5, 1.0)))
                taken = np.vstack([taken, [*centre, sides.max()]])
    return Site(np.reshape(boxes, (-1, 4, 4)), np.reshape(halves, (-1, 3)))
