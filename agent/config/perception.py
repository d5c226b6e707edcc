"""The `[perception]` section of a daemon's config."""

import math
from typing import Annotated

from msgspec import Meta, Struct

from protocol.team.inputs import PoseVector, check_named_pose

Intrinsics = tuple[float, float, float, float]
"""fx, fy, cx, cy, in pixels."""

# A body has x forward and z up; a camera has z forward and y down.
LOOKING_FORWARD = (0.0, 0.0, 0.0, -0.5, 0.5, -0.5, 0.5)


def check_intrinsics(intrinsics: Intrinsics) -> None:
    if not all(math.isfinite(value) for value in intrinsics) or min(intrinsics[:2]) < 1:
        raise ValueError("`intrinsics` must be fx, fy, cx, cy in pixels, with fx and fy at least 1")


class PerceptionSettings(Struct, frozen=True, forbid_unknown_fields=True):
    models: Annotated[
        str | None,
        Meta(description="A folder of object models (PLY, OBJ). Left out, no object is sought."),
    ] = None
    detector: Annotated[
        str | None,
        Meta(description="A YOLO ONNX file. Left out, boxes come from clusters of depth."),
    ] = None
    classes: Annotated[
        dict[str, str] | None,
        Meta(description="Each detector class's model, where the two are named differently."),
    ] = None
    frames: Annotated[
        str | None,
        Meta(description="A TUM RGB-D folder to play in step with the odometry that is fed."),
    ] = None
    intrinsics: Annotated[
        Intrinsics | None,
        Meta(description="The camera's fx, fy, cx, cy in pixels, for frames that bring none."),
    ] = None
    depth_scale: Annotated[
        Annotated[float, Meta(ge=1e-6, le=1e9)] | None,
        Meta(description="Integer depth units a metre. Left out: 5000 for `frames`, else 1000."),
    ] = None
    mount: Annotated[
        PoseVector,
        Meta(description="The camera (z forward, y down) on the body: x, y, z, qx, qy, qz, qw."),
    ] = LOOKING_FORWARD

    def __post_init__(self) -> None:
        if len(self.mount) != 7:
            raise ValueError("`mount` must be x, y, z, qx, qy, qz, qw")
        check_named_pose("mount", self.mount)
        if self.intrinsics is not None:
            check_intrinsics(self.intrinsics)
        if self.detector is not None and self.models is None:
            raise ValueError("`detector` needs `models`")
