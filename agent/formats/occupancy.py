"""An occupancy grid as ROS's map_server reads it: a PGM image and a YAML file."""

from pathlib import Path

import numpy as np

from perception.grid import OccupancyGrid

OCCUPIED, UNKNOWN, FREE = 0, 205, 254  # The shades that ROS's map_saver writes.


def write_occupancy(image: Path, grid: OccupancyGrid) -> list[Path]:
    shades = np.select([grid.occupied, grid.free], [OCCUPIED, FREE], UNKNOWN).astype(np.uint8)
    height, width = shades.shape
    image.write_bytes(f"P5\n{width} {height}\n255\n".encode() + shades[::-1].tobytes())
    description = image.with_suffix(".yaml")
    description.write_text(
        f"image: {image.name}\n"
        f"resolution: {grid.cell:.2f}\n"
        f"origin: [{grid.corner[0]:.2f}, {grid.corner[1]:.2f}, 0.0]\n"
        "negate: 0\n"
        "occupied_thresh: 0.65\n"
        "free_thresh: 0.196\n"
    )
    return [image, description]
