"""Binary PLY files of points or triangles."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from protocol.graph.arrays import Floats, Ints


def write_ply(
    path: Path,
    vertices: Floats,
    colours: NDArray[np.uint8] | None = None,
    triangles: Ints | None = None,
) -> None:
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(vertices)}"]
    header += [f"property float {axis}" for axis in "xyz"]
    columns = [np.ascontiguousarray(vertices, "<f4").view(np.uint8)]
    if colours is not None:
        header += [f"property uchar {channel}" for channel in ("red", "green", "blue")]
        columns.append(colours)
    body = np.hstack(columns).tobytes()
    if triangles is not None:
        header += [f"element face {len(triangles)}", "property list uchar int vertex_indices"]
        corners = np.ascontiguousarray(triangles, "<i4").view(np.uint8)
        body += np.insert(corners, 0, 3, axis=1).tobytes()
    path.write_bytes("\n".join([*header, "end_header", ""]).encode() + body)
