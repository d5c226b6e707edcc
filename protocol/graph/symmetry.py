"""The rotations that an object's shape cannot show."""

from typing import Annotated

from msgspec import Meta, Struct

Quaternion = tuple[float, float, float, float]


class Symmetry(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Rotations about the object's origin, in its own axes, that leave it looking the same."""

    turns: Annotated[tuple[Quaternion, ...], Meta(max_length=64)] = ()
    """Discrete ones, as xyzw quaternions, without the identity: a box has three."""
    axis: tuple[float, float, float] | None = None
    """Any turn about this axis, also after each of `turns`: a bowl, or with one flip a can."""
    ball: bool = False
    """Any rotation at all."""
