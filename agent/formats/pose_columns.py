"""The header of a trajectory: which columns hold the stamp, the position and the quaternion."""

import re
from dataclasses import dataclass

_POSE = ("x", "y", "z", "qx", "qy", "qz", "qw")
_UNIT = re.compile(r"\[.*?\]|\(.*?\)")
# x, tx, pos_x and EuRoC's p_RS_R_x; qw, quat_w and q_RS_w.
_AXIS = re.compile(r"(?:(q|quat|orientation)|t|p|pos|position|)(?:[_. ](?:\w+_)?)?([xyzw])")
_OF_MEASUREMENTS = {"kappa", "tau"}


@dataclass(frozen=True)
class PoseColumns:
    names: list[str]
    """Of all the header's cells. The stamp's is 'stamp', and those of the pose are as in TUM."""

    def as_tum(self, width: int) -> list[int] | None:
        """For rows of so many cells, the places of TUM's eight, if the header fits them."""
        wanted = ("stamp", *_POSE)
        # A comment may have words around the names.
        names = [name for name in self.names if name in wanted] if width == 8 else self.names
        return [names.index(name) for name in wanted] if len(names) == width else None


def pose_columns(cells: list[str]) -> PoseColumns | None:
    """None unless the cells name a stamp and each number of a pose, once."""
    names = [_name(cell) for cell in cells if not _UNIT.fullmatch(cell)]
    if any(names.count(name) != 1 for name in _POSE) or _OF_MEASUREMENTS.intersection(names):
        return None
    others = [name for name in names if name and name not in _POSE]
    stamps = [name for name in others if re.search("stamp|time|^t$", name)] or others
    if len(stamps) != 1:
        return None
    return PoseColumns(["stamp" if name == stamps[0] else name for name in names])


def _name(cell: str) -> str:
    name = _UNIT.sub("", cell).strip('#%/" ').lower()
    axis = _AXIS.fullmatch(name)
    return ("q" if axis[1] else "") + axis[2] if axis else name
