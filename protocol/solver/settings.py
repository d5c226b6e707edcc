"""How a rendezvous solves. This is also the `[solver]` section of a daemon's config."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Method = Literal["accelerated", "dgs", "sor", "jor"]


class SolverSettings(Struct, frozen=True, forbid_unknown_fields=True):
    method: Annotated[
        Method, Meta(description="The distributed method. A rendezvous uses its coordinator's.")
    ] = "accelerated"
    gamma: Annotated[float, Meta(gt=0, lt=2, description="Relaxation of sor and jor.")] = 1.0
    eta: Annotated[
        float,
        Meta(gt=0, le=1e9, description="dgs, sor and jor end a stage when no robot changes more."),
    ] = 0.1
    robust: Annotated[bool, Meta(description="Reject false measurements.")] = True
    accept_unverified: Annotated[
        bool,
        Meta(description="Merge frames on a lone measurement, even one not fed as trusted."),
    ] = False
