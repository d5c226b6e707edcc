"""Scans with no header: KITTI's float32 x, y, z and intensity, and nuScenes', with a ring more."""

import numpy as np

from agent.formats.cloud_data import check_count, pack_points

KITTI_FIELDS, NUSCENES_FIELDS = 4, 5
MAX_RING = 255  # No lidar has more beams.
MIN_RINGED_POINTS = 16  # With fewer, a column may be whole numbers by chance.
MAX_REACH = 1e7  # Metres. Other bytes, read as float32, are mostly far larger or nearly 0.
MAX_WILD_SHARE = 0.05  # Some drivers write no return as the largest float.


def parse_bin(data: bytes, nuscenes: bool = False) -> bytes:
    fields = NUSCENES_FIELDS if nuscenes or _has_rings(data) else KITTI_FIELDS
    if len(data) % (4 * fields):
        raise ValueError(
            f"its {len(data):,} bytes are not points of {fields} float32 each; "
            "is it cut short, or of another format?"
        )
    check_count(len(data) // (4 * fields))
    points = pack_points(list(np.frombuffer(data, "<f4").reshape(-1, fields).T[:3]))
    sizes = np.abs(np.frombuffer(points, "<f4"))
    wild = (sizes > MAX_REACH) & (sizes < np.finfo(np.float32).max)
    if wild.sum() > MAX_WILD_SHARE * len(sizes):
        raise ValueError("its numbers are not metres as float32 x, y, z and intensity")
    return points


def _has_rings(data: bytes) -> bool:
    """One nuScenes file in four also has a size that fits KITTI's layout."""
    if len(data) % (4 * NUSCENES_FIELDS) or len(data) < 4 * NUSCENES_FIELDS * MIN_RINGED_POINTS:
        return False
    table = np.frombuffer(data, "<f4").reshape(-1, NUSCENES_FIELDS)
    with np.errstate(all="ignore"):
        whole = (table == np.clip(np.round(table), 0, MAX_RING)).all(axis=0)
    return bool(whole[-1] and not whole[0])
