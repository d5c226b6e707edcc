"""A robot's own dense map: its scans, placed along its solved trajectory."""

from pathlib import Path

import numpy as np

from agent.formats.occupancy import write_occupancy
from agent.formats.ply import write_ply
from agent.store.scans import ScanStore
from perception.objects.dense import occupancy_grid, one_in_each_voxel
from protocol.graph import pose
from protocol.graph.errors import CoveyError
from protocol.team.status import Estimate


def write_dense_map(folder: Path, state_folder: Path, estimate: Estimate) -> list[Path]:
    """Write cloud.ply, grid.pgm and grid.yaml, or nothing if no frame was kept."""
    keyframes = {
        keyframe.id: keyframe.pose
        for keyframe in estimate.keyframes
        if not any(first <= keyframe.id <= last for first, last, _ in estimate.unplaced)
    }
    scans = [
        scan
        for scan in ScanStore(state_folder).read()
        if scan.keyframe in keyframes and len(scan.points)
    ]
    if not scans:
        return []
    views = [scan.placed(pose.from_xyz_xyzw(keyframes[scan.keyframe])) for scan in scans]
    grid = occupancy_grid(views)
    points = np.concatenate([points for _, points in views])
    kept = one_in_each_voxel(points)
    colours = np.concatenate([scan.colours for scan in scans])
    try:
        write_ply(folder / "cloud.ply", points[kept], colours[kept])
        return [folder / "cloud.ply", *write_occupancy(folder / "grid.pgm", grid)]
    except OSError as error:
        raise CoveyError(f"{folder}: the dense map cannot be written: {error.strerror}") from None
