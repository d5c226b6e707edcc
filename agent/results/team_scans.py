"""The dense maps of robots that have scans: one for each frame that they are in."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from agent.formats.kept_scans import KeptScans
from agent.results.dense_map import View, lidar_views, write_dense_map, write_scan_poses
from agent.results.folder import DenseFiles
from agent.results.palette import robot_colour
from agent.text.writing import make_folder
from protocol.graph.keys import name_order
from protocol.team.status import Estimate


def write_team_scans(
    folder: Path,
    estimates: Mapping[str, Estimate],
    kept: Mapping[str, Sequence[KeptScans]],
    others: Mapping[str, Sequence[View]] | None = None,
) -> DenseFiles:
    """It has walls if all are in one frame. `others` are the robots' cameras' views.

    The frame with most scans has the plain file names, and any other adds its own name.
    """
    make_folder(folder)
    written, frames = [], dict[str, list[View]]()
    for index, robot in enumerate(sorted(estimates, key=name_order)):
        estimate, scans = estimates[robot], kept.get(robot, ())
        written += write_scan_poses(folder, scans, estimate)
        views = frames.setdefault(estimate.frame, [])
        views += [
            *lidar_views(scans, estimate, robot_colour(index)),
            *(others or {}).get(robot, ()),
        ]
    walls = None
    for rank, frame in enumerate(sorted(frames, key=lambda frame: -len(frames[frame]))):
        files, grid = write_dense_map(folder, frames[frame], f"-{frame}" if rank else "")
        written += files
        if grid and len(frames) == 1 and any(kept.values()):
            walls = grid.corner + (np.argwhere(grid.occupied)[:, ::-1] + 0.5) * grid.cell
    return DenseFiles(written, walls)
