"""How a team solves. This is also the `[solver]` section of a daemon's config."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

LockStepMethod = Literal["accelerated", "dgs", "sor", "jor"]
Method = Literal["condensed", LockStepMethod]


class SolverSettings(Struct, frozen=True, forbid_unknown_fields=True):
    method: Annotated[
        Method, Meta(description="The distributed method. An epoch uses its coordinator's.")
    ] = "condensed"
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
    relay: Annotated[
        bool, Meta(description="Let neighbours pass this robot's summary and measurements on.")
    ] = True

    @property
    def lock_step_method(self) -> LockStepMethod:
        """The method of an epoch that this robot coordinates."""
        return "accelerated" if self.method == "condensed" else self.method
