"""A store's identity, and what it knows of the stores of others."""

from collections.abc import Mapping
from hashlib import blake2b
from random import Random

import msgspec
import numpy as np
from msgspec import Struct

from protocol.graph.local_graph import LocalGraph
from protocol.team.memory.slots import UnsavedSlots, read_slot

COPY_SLOT = "copy"
"""True in a backup. The original may go on, and give the same ids to other keyframes."""
_SLOT = "identity"
_HASHED_KEYFRAMES = 100
"""Two drives whose inputs agree to the last bit for so long are the same drive."""

Hashed = tuple[int, int, int]
"""A fingerprint: a robot's last and first separator, and a digest of the inputs between them."""


class Known(Struct, array_like=True):
    """Another robot's store, as last heard."""

    store: int
    fingerprint: Hashed | None = None
    made: int = 0
    """How many measurements this robot had made to that one, when it last heard from that store."""


class Identity(Struct):
    store: int
    """Random, and never 0."""
    copy_of: dict[int, int] = {}
    """The last keyframe id that it has of each store that it was copied from."""
    repeats: dict[int, Hashed] = {}
    """The fingerprints of lost stores that its own inputs have matched."""
    known: dict[str, Known] = {}

    def save(self, unsaved: UnsavedSlots) -> None:
        unsaved.write(_SLOT, self)


def open_identity(
    stored: Mapping[str, bytes], unsaved: UnsavedSlots, random: Random, last_keyframe: int
) -> tuple[Identity, bool]:
    """And whether the store is a copy that runs for the first time."""
    identity, fresh = read_slot(stored, _SLOT, Identity, None), random.randrange(1, 2**32)
    copied = read_slot(stored, COPY_SLOT, bool, False)
    if identity is None:
        identity = Identity(fresh)
        identity.save(unsaved)
    elif copied:
        identity.copy_of[identity.store], identity.store = last_keyframe, fresh
        identity.save(unsaved)
    if copied:
        unsaved.write(COPY_SLOT, False)
    return identity, copied


def own_fingerprint(graph: LocalGraph) -> Hashed | None:
    """It spans only keyframes between two separators, so the rest of the path stays unheard."""
    separators = [each.separators for each in graph.shared.values() if each.separators]
    if not separators:
        return None
    return fingerprint(graph, max(map(max, separators)), min(map(min, separators)))


def fingerprint(graph: LocalGraph, last: int, first: int) -> Hashed | None:
    """Of the stamps and steps up to the `last`. None if those keyframes are not known."""
    trajectory = graph.trajectory
    start, end = trajectory.rows.get(first), trajectory.rows.get(last)
    if start is None or end is None or start >= end:
        return None
    rows = slice(max(end + 1 - _HASHED_KEYFRAMES, start), end + 1)
    ids, own = trajectory.ids[rows], graph.own.entries()
    own = own[np.isin(own["source"], ids) & np.isin(own["target"], ids)]
    places = np.searchsorted(sorted(ids), [own["source"], own["target"]])
    if not (steps := np.sort(own["uid"][abs(places[0] - places[1]) == 1]).tolist()):
        return None
    inputs = msgspec.msgpack.encode((ids, trajectory.stamps[rows], steps))
    return last, first, int.from_bytes(blake2b(inputs, digest_size=4).digest())
