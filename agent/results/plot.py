"""map.png: trajectories by robot, separators, rejected measurements and objects."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agent.results.palette import REJECTED, SHARED, robot_colour
from protocol.graph.arrays import Floats, Mask
from protocol.graph.team_graph import TeamGraph
from protocol.team.status import MapObject

_MAX_NAMED_ROBOTS = 12  # A longer legend would cover the map.
_MAX_LABELLED_OBJECTS = 40  # More labels would overlap.
_FLAT = 0.1
"""A map thinner than this share of its width is drawn from above."""


def draw_map(
    path: Path,
    graph: TeamGraph,
    poses: Floats,
    rejected: Mask,
    objects: Sequence[MapObject],
    walls: Floats | None = None,
) -> None:
    """`walls` are x and y of the occupied cells."""
    positions = poses[:, :3, 3]
    projection, axis_names = _projection(positions, graph.planar or walls is not None)
    points = positions @ projection
    width, height = np.ptp(points if walls is None else np.vstack([points, walls]), axis=0) + 1e-9
    figure = Figure(figsize=(10, np.clip(8 * height / width, 4, 9) + 0.8), layout="constrained")
    axes = figure.add_subplot()
    if walls is not None:
        axes.plot(*walls.T, ",", color="#24292f")
    _draw_graph(axes, graph, points, rejected)
    _draw_objects(axes, objects, projection)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel=axis_names[0], ylabel=axis_names[1])
    axes.spines[["top", "right"]].set_visible(False)
    robots = f"{len(graph.robots)} robot{'s' * (len(graph.robots) != 1)}"
    sizes = f"{len(graph.ids):,} keyframes, {len(graph.measurements):,} measurements"
    axes.set_title(f"{robots}, {sizes}", loc="left")
    if axes.get_legend_handles_labels()[0]:
        legend = figure.legend(loc="outside right upper", frameon=False, fontsize=9)
        for line in legend.get_lines():
            line.set(alpha=1.0, linewidth=2.0, markersize=4.0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A label may be in any script.
        figure.savefig(path, dpi=130, format="png")


def _projection(positions: Floats, planar: bool) -> tuple[Floats, tuple[str, str]]:
    """A 3x2 matrix that shows the map best, and names for its two axes."""
    if planar or len(positions) < 3:
        return np.eye(3)[:, :2], ("x (m)", "y (m)")
    variances, directions = np.linalg.eigh(np.cov(positions.T))
    if variances[0] > _FLAT**2 * variances[2]:
        turn, tilt = np.radians(24), np.radians(20)
        right = [np.cos(turn), np.sin(turn), 0]
        up = [-np.sin(turn) * np.sin(tilt), np.cos(turn) * np.sin(tilt), np.cos(tilt)]
        return np.array([right, up]).T, ("oblique view (m)", "")
    # The frame is a keyframe's own: it may lean, and a camera's has y, not z, for its height.
    height = int(np.argmax(np.abs(directions[:, 0])))
    normal = directions[:, 0] * np.sign(directions[height, 0]) * (-1 if height == 1 else 1)
    first, second = (axis for axis in range(3) if axis != height)
    across = np.eye(3)[first] - normal[first] * normal
    across /= np.linalg.norm(across)
    names = f"{'xyz'[first]}, levelled (m)", f"{'xyz'[second]}, levelled (m)"
    return np.column_stack([across, np.cross(normal, across)]), names


def _draw_graph(axes: Axes, graph: TeamGraph, points: Floats, rejected: Mask) -> None:
    table = graph.by_row
    ends = np.column_stack([table.source, table.target])
    owner = graph.owner[table.source]
    shared = owner != graph.owner[table.target]
    steps = (np.abs(table.source - table.target) == 1) & ~rejected & ~shared
    closures = ~steps & ~rejected & ~shared

    def segments(which: Mask, colour: str, width: float, alpha: float, label: str = "") -> None:
        if which.any():
            # One line with gaps draws far faster than a line for each measurement.
            gaps = np.full((which.sum(), 1, 2), np.nan)
            x, y = np.hstack([points[ends[which]], gaps]).reshape(-1, 2).T
            axes.plot(x, y, color=colour, linewidth=width, alpha=alpha, label=label)

    def fading(which: Mask) -> float:
        return float(np.clip(6 / np.sqrt(which.sum() + 1), 0.12, 0.8))

    segments(rejected, REJECTED, 0.6, fading(rejected), f"rejected ({rejected.sum():,})")
    between = shared & ~rejected
    segments(between, SHARED, 0.7, 0.6, f"between robots ({between.sum():,})")
    for index, robot in enumerate(graph.robots):
        colour, own = robot_colour(index), owner == index
        name = robot if len(graph.robots) <= _MAX_NAMED_ROBOTS else ""
        segments(closures & own, colour, 0.6, 0.5)
        segments(steps & own, colour, 1.4 if len(points) < 5000 else 0.9, 1.0)
        start = points[graph.owner == index][:1]
        axes.plot(*start.T, "s-", color=colour, markersize=5, label=name, zorder=4)
    if len(separators := np.unique(ends[between])):
        size = float(np.clip(40 / np.sqrt(len(separators)), 0.8, 3.0))
        label = f"separators ({len(separators):,})"
        axes.plot(*points[separators].T, "o", color="#24292f", ms=size, mew=0, label=label)


def _draw_objects(axes: Axes, objects: Sequence[MapObject], projection: Floats) -> None:
    if not objects:
        return
    points = np.array([item.pose[:3] for item in objects]) @ projection
    label = f"objects ({len(objects):,})"
    axes.plot(*points.T, "D", color="#ffd33d", mec="#24292f", ms=6, label=label, zorder=5)
    if len(objects) <= _MAX_LABELLED_OBJECTS:
        for item, point in zip(objects, points, strict=True):
            axes.annotate(
                item.label, tuple(point), (5, 5), textcoords="offset points", fontsize=7,
                parse_math=False,
            )  # fmt: skip
