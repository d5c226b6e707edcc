"""Lidar scans that are a file each: KITTI .bin, PCD or PLY, with the stamps and odometry beside."""

import gzip
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from agent.formats.cloud_data import MAX_CLOUD_BYTES
from agent.formats.file_start import file_start
from agent.formats.kitti_bin import parse_bin
from agent.formats.odometry_series import OdometrySeries
from agent.formats.pcd import parse_pcd
from agent.formats.ply_points import parse_ply
from agent.formats.scan import Scan
from agent.formats.scan_log import ScanLog
from agent.formats.scan_stamps import STAMP_FILES, scan_stamps
from agent.formats.trajectory import read_trajectory
from agent.text.reading import suffix, too_large, unreadable
from protocol.graph.errors import BadInput

CLOUD_SUFFIXES = (".bin", ".pcd", ".ply")
ODOMETRY_FILE = "odometry.tum"

_CLOUD_START = re.compile(r"\A\s*ply\s|^[ \t]*(FIELDS|COLUMNS)\s|[\x00-\x08]", re.M | re.I)


def is_cloud(path: Path) -> bool:
    """A graph or a trajectory may have any extension, so the content must fit too."""
    return suffix(path) in CLOUD_SUFFIXES and _CLOUD_START.search(file_start(path)) is not None


def side_file(folders: Sequence[Path], *names: str) -> Path | None:
    spellings = [each for name in names for each in (name, f"{name}.gz")]
    paths = (folder / name for folder in folders for name in spellings)
    return next((path for path in paths if path.is_file()), None)


def read_clouds(files: Sequence[Path], folders: Sequence[Path] = ()) -> ScanLog:
    """The files of the commonest kind. Stamps and odometry are looked for in `folders`."""
    kinds = Counter(map(suffix, files))
    kind = max(CLOUD_SUFFIXES, key=lambda each: kinds[each])
    notes = [
        f"{files[0].parent}: its {kind} files are read, and {count:,} {other} left out"
        for other, count in kinds.items()
        if other != kind
    ]
    files = [file for file in files if suffix(file) == kind]
    listing = side_file(folders, *STAMP_FILES)
    stamps, remarks = scan_stamps(files, listing)
    # Names such as 1.5 and 1.25 do not sort as numbers.
    scans = list(zip(stamps, files, strict=True))
    scans = scans if listing else sorted(scans)
    odometry = None
    if source := side_file(folders, ODOMETRY_FILE):
        odometry = _read_odometry(source)
        if all(odometry.at(stamp) is None for stamp in stamps):
            remarks.append(
                f"{source}: is not used, as it covers none of the scans' stamps, "
                f"{min(stamps):.3f} to {max(stamps):.3f}"
            )

    def read(first: int, end: int) -> Iterator[Scan | str]:
        for stamp, file in scans[first:end]:
            try:
                at = None if odometry is None else odometry.at(stamp)
                yield Scan(stamp, points=read_points(file), odometry=at)
            except BadInput as error:
                yield str(error)
            except ValueError as error:
                yield f"{file}: {error}"

    return ScanLog(len(scans), read, (*notes, *remarks))


def _read_odometry(path: Path) -> OdometrySeries:
    series = read_trajectory(path)
    if series.stamps is None:
        raise BadInput(f"{path}: has no stamps; its lines must be stamp x y z qx qy qz qw")
    return OdometrySeries(series.stamps, series.poses)


def read_points(path: Path) -> bytes:
    data = _read_bytes(path)
    if suffix(path) == ".bin":
        return parse_bin(data, nuscenes=".pcd.bin" in path.name.lower())
    return parse_pcd(data) if suffix(path) == ".pcd" else parse_ply(data)


def _read_bytes(path: Path) -> bytes:
    # By name alone: one KITTI scan in 65,536 starts as gzip does.
    packed = path.name.lower().endswith(".gz")
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise BadInput(f"{path}: is not a regular file")
        if size > MAX_CLOUD_BYTES:
            raise too_large(path, MAX_CLOUD_BYTES)
        with gzip.open(path) if packed else path.open("rb") as file:
            data = file.read(MAX_CLOUD_BYTES + 1 if packed else size)
    except (OSError, EOFError, zlib.error) as error:
        raise unreadable(path, error) from None
    if len(data) > MAX_CLOUD_BYTES:
        raise too_large(path, MAX_CLOUD_BYTES)
    return data
