"""Dense maps: what robots saw, placed along their solved trajectories, as a cloud and a grid."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from agent.formats.kept_scans import KeptScans
from agent.formats.occupancy import write_occupancy
from agent.formats.ply import write_ply
from agent.formats.trajectory import tum_lines
from agent.store.scans import ScanStore
from agent.text.writing import write_lines
from perception.grid import CELL, OccupancyGrid, PosedScan, occupancy_grid
from perception.scans.clouds import placed
from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints
from protocol.graph.errors import CoveyError
from protocol.team.status import Estimate

_CAMERA_VOXEL = 0.02  # Metres. Finer ones show more detail and more noise, in larger files.
_LIDAR_CELLS = {2: CELL, 3: 2 * CELL}  # A 3D lidar sees farther, and its scans are kept coarser.
_LIDAR_REACH = 30.0  # Metres, for the grid. Farther, a slope passes for an obstacle.
_MOST_POINTS = (
    20_000_000  # Of a lidar, to bound the memory. Past it, keyframes are left out evenly.
)

Colours = NDArray[np.uint8]


@dataclass(frozen=True)
class View:
    """One scan, in the map's frame."""

    sensor: Floats
    points: Floats
    colours: Colours
    lidar: bool


def placed_keyframes(estimate: Estimate) -> dict[int, Floats]:
    """Those that are in the estimate's frame."""
    keyframes = [
        keyframe
        for keyframe in estimate.keyframes
        if not any(first <= keyframe.id <= last for first, last, _ in estimate.unplaced)
    ]
    poses = pose.from_xyz_xyzw(np.reshape([each.pose for each in keyframes], (-1, 7)))
    return dict(zip((each.id for each in keyframes), poses, strict=True))


def camera_views(state_folder: Path, estimate: Estimate) -> list[View]:
    keyframes = placed_keyframes(estimate)
    return [
        View(*scan.placed(keyframes[scan.keyframe]), scan.colours, lidar=False)
        for scan in ScanStore(state_folder).read()
        if scan.keyframe in keyframes and len(scan.points)
    ]


def lidar_views(kept: Sequence[KeptScans], estimate: Estimate, colour: str) -> list[View]:
    """`colour` is #rrggbb."""
    keyframes, rgb = placed_keyframes(estimate), np.frombuffer(bytes.fromhex(colour[1:]), np.uint8)
    count = sum(len(each.points) // 2 // len(each.sensor) for each in kept)
    views = []
    for each in kept[:: 1 + count // _MOST_POINTS]:
        if each.keyframe in keyframes and each.points:
            points = placed(keyframes[each.keyframe], np.vstack([each.sensor, each.cloud()]))
            views.append(
                View(points[0], points[1:], np.broadcast_to(rgb, (len(points) - 1, 3)), True)
            )
    return views


def write_dense_map(
    folder: Path, views: Sequence[View], name: str = ""
) -> tuple[list[Path], OccupancyGrid | None]:
    """Write cloud.ply, grid.pgm and grid.yaml, with `name` after the stem, if there is a view."""
    if not views:
        return [], None
    lidars = [view for view in views if view.lidar]
    cell = max((_LIDAR_CELLS[len(view.sensor)] for view in lidars), default=CELL)
    grid = occupancy_grid(list(_within_reach(lidars or views)), cell)
    points = np.concatenate([np.pad(v.points, ((0, 0), (0, 3 - len(v.sensor)))) for v in views])
    voxel = cell if len(lidars) == len(views) else _CAMERA_VOXEL
    kept = _one_in_each_voxel(points, voxel)
    colours, cloud = np.concatenate([view.colours for view in views]), folder / f"cloud{name}.ply"
    try:
        write_ply(cloud, points[kept], colours[kept])
        return [cloud, *write_occupancy(folder / f"grid{name}.pgm", grid)], grid
    except OSError as error:
        raise CoveyError(f"{folder}: the dense map cannot be written: {error.strerror}") from None


def write_scan_poses(folder: Path, kept: Sequence[KeptScans], estimate: Estimate) -> list[Path]:
    """ROBOT.scans.tum, if there is a scan. Like ROBOT.tum, it has unplaced keyframes' too."""
    keyframes = {each.id: each.pose for each in estimate.keyframes}
    parts = [
        (keyframes[each.keyframe], *each.stamped_poses())
        for each in kept
        if each.keyframe in keyframes
    ]
    if not parts:
        return []
    stamps = np.concatenate([stamps for _, stamps, _ in parts])
    poses = np.concatenate([pose.from_xyz_xyzw(at) @ poses for at, _, poses in parts])
    write_lines(path := folder / f"{estimate.robot}.scans.tum", tum_lines(stamps, poses))
    return [path]


def _one_in_each_voxel(points: Floats, voxel: float) -> Ints:
    voxels = np.floor(points / voxel).astype(np.int32)
    order = np.lexsort(voxels.T)
    return order[np.r_[True, np.diff(voxels[order], axis=0).any(axis=1)]]


def _within_reach(views: Iterable[View]) -> Iterable[PosedScan]:
    for view in views:
        ranges = np.linalg.norm(view.points - view.sensor, axis=1)
        yield view.sensor, view.points[ranges <= max(_LIDAR_REACH, ranges.min())]
