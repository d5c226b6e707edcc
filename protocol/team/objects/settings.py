"""How objects are mapped and shared. This is also the `[objects]` section of a daemon's config."""

from typing import Annotated

from msgspec import Meta, Struct

from protocol.team.inputs import PoseVector, check_pose


class ObjectSettings(Struct, frozen=True, forbid_unknown_fields=True):
    share: Annotated[
        tuple[str, ...] | None,
        Meta(description="The labels that neighbours are told of. Left out, all are."),
    ] = None
    start: Annotated[
        PoseVector | None,
        Meta(
            description="The first keyframe's pose in coordinates that the team has in common, "
            "as x y yaw or x y z qx qy qz qw. It helps to match objects, and is never solved with."
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.start is not None:
            try:
                check_pose(self.start)
            except ValueError as error:
                raise ValueError(str(error).replace("`pose`", "`start`")) from None
