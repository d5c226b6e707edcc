"""LaserScan and PointCloud2 messages as a `Scan`'s fields. Bad ones raise ValueError."""

import math
from typing import Any

import numpy as np

from agent.formats.cloud_data import axis_indices, check_count, pack_points, require_bytes
from agent.formats.scan import MAX_BEAMS

# By PointField's `datatype`.
_KINDS = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))


def from_laser_scan(message: Any) -> dict[str, Any]:
    if len(message.ranges) > MAX_BEAMS:
        raise ValueError(f"its {len(message.ranges):,} beams are over the limit of {MAX_BEAMS:,}")
    if not math.isfinite(message.angle_min + message.angle_increment):
        raise ValueError("`angle_min` and `angle_increment` must be finite")
    # Some drivers leave the limits at 0.
    range_min = message.range_min if 0 < message.range_min < math.inf else 0.0
    range_max = message.range_max if range_min < message.range_max < math.inf else None
    return {
        "ranges": tuple(message.ranges.tolist()),
        "angle_min": message.angle_min,
        "angle_increment": message.angle_increment,
        "range_min": range_min,
        "range_max": range_max,
    }


def from_point_cloud(message: Any) -> dict[str, Any]:
    height, width, step = message.height, message.width, message.point_step
    check_count(height * width)
    if not height * width:
        return {"points": b""}
    # Some publishers leave `row_step` at 0, or at its value before they filtered the cloud.
    padded = message.row_step > width * step and len(message.data) > height * width * step
    row_step = message.row_step if padded else width * step
    require_bytes(len(message.data), (height - 1) * row_step + width * step)
    columns = []
    for axis in axis_indices([field.name for field in message.fields]):
        field = message.fields[axis]
        if field.datatype not in _KINDS:
            raise ValueError(f"its field {field.name} has the unknown datatype {field.datatype}")
        kind = np.dtype((">" if message.is_bigendian else "<") + _KINDS[field.datatype])
        if field.offset + kind.itemsize > step:
            raise ValueError(f"its field {field.name} ends past the `point_step` of {step}")
        strides = row_step, step
        columns.append(np.ndarray((height, width), kind, message.data, field.offset, strides))
    return {"points": pack_points(columns)}
