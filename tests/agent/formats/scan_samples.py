"""Small scans in each format, for the tests and for scripts/fuzz."""

import struct

import numpy as np

POINTS = np.array([[1.5, -2.25, 3.0], [4.0, 5.5, -6.0], [7.0, 8.0, 9.75]])


def flaser(ranges, odometry=(0, 0, 0), stamp=1.0, first=(9, 9, 1)):
    return line("FLASER", len(ranges), *ranges, *first, *odometry, stamp, "host", 0.5)


def rawlaser(ranges, stamp, tag="RAWLASER1", rest=(), reach=30.0):
    head = tag, 0, -2.0, 4.0, 0.25, reach, 0.01, 1
    return line(*head, len(ranges), *ranges, 2, 0.7, 0.8, *rest, stamp, "host", 0.5)


def robotlaser(ranges, laser, robot, stamp=1.0, reach=30.0):
    return rawlaser(ranges, stamp, "ROBOTLASER1", (*laser, *robot, 0, 0, 0, 0, 0), reach)


def odom(x, yaw, stamp):
    return line("ODOM", x, 0, yaw, 0, 0, 0, stamp, "host", 0.5)


def line(*fields):
    return " ".join(map(str, fields)) + "\n"


def pcd(storage, body, points=3):
    """Doubles in the order z, x, y, behind a field of three bytes."""
    return (
        "# .PCD v0.7\nVERSION 0.7\nFIELDS tag z x y\nSIZE 1 8 8 8\nTYPE U F F F\nCOUNT 3 1 1 1\n"
        f"WIDTH {points}\nHEIGHT 1\nVIEWPOINT 5 5 5 1 0 0 0\nPOINTS {points}\nDATA {storage}\n"
    ).encode() + body


def ply(storage, body, more=""):
    """An element with a list comes before the vertices."""
    return (
        f"ply\nformat {storage} 1.0\ncomment a scan\nelement face 1\n"
        "property list uchar int corners\nelement vertex 3\nproperty double z\n"
        f"{more}property float x\nproperty float y\nelement edge 1\nproperty int a\nend_header\n"
    ).encode() + body


def kitti(points):
    return np.column_stack([points, np.full(len(points), 0.25)]).astype("<f4").tobytes()


def rows(layout):
    return "".join(layout.format(*point) for point in POINTS).encode()


def _compressed():
    # One zero, then a copy of it eight times over, then three runs of plain bytes.
    packed = b"\0\0\xc0\0" + b"".join(b"\x17" + POINTS[:, axis].tobytes() for axis in (2, 0, 1))
    return struct.pack("<II", len(packed), 81) + packed


_FACE, _LIST = struct.pack(">B2i", 2, 0, 1), "property list uchar short echoes\n"
CLOUDS = {
    "text.pcd": pcd("ascii", rows("1 2 3 {2} {0} {1}\n")),
    "binary.pcd": pcd("binary", b"".join(struct.pack("<3x3d", z, x, y) for x, y, z in POINTS)),
    "compressed.pcd": pcd("binary_compressed", _compressed()),
    "text.ply": ply("ascii", b"2 0 1\n" + rows("{2} {0} {1}\n") + b"7\n"),
    "text-lists.ply": ply("ascii", b"2 0 1\n" + rows("{2} 2 8 8 {0} {1}\n") + b"7\n", _LIST),
    "big.ply": ply(
        "binary_big_endian", _FACE + b"".join(struct.pack(">d2f", z, x, y) for x, y, z in POINTS)
    ),
    "big-lists.ply": ply(
        "binary_big_endian",
        _FACE + b"".join(struct.pack(">dBh2f", z, 1, 8, x, y) for x, y, z in POINTS),
        _LIST,
    ),
    "kitti.bin": kitti(POINTS),
    "nuscenes.pcd.bin": kitti(np.column_stack([POINTS, [3, 4, 5]])),
}
"""Each holds POINTS."""

_PARAMETERS = (
    "# CARMEN Logfile\nPARAM robot_frontlaser_offset 0.25 nohost 0\n"
    "PARAM robot_front_laser_max 50 nohost 0\nPARAM laser_front_laser_resolution 90 nohost 0\n"
    "PARAM laser_front_laser_fov 180 nohost 0\n"
)
CARMEN_LOGS = [
    _PARAMETERS + flaser([1.5, 2.5, 81.9]) + flaser([3.5, 4.5], (1.5, 0.5, 0.25), 2.5),
    robotlaser([1, 2], (0.2, 0, 0), (0, 0, 0)) + robotlaser([3], (1.2, 0, 0), (1, 0, 0), 2.0),
    odom(0, 0, 1.0) + rawlaser([1, 2, 3], 1.25) + odom(0.4, 0.2, 2.0) + odom(0.8, 0.2, 3.0),
]
