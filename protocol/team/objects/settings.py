"""How objects are mapped and shared. This is also the `[objects]` section of a daemon's config."""

from typing import Annotated

from msgspec import Meta, Struct


class ObjectSettings(Struct, frozen=True, forbid_unknown_fields=True):
    share: Annotated[
        tuple[str, ...] | None,
        Meta(description="The labels that neighbours are told of. Left out, all are."),
    ] = None
