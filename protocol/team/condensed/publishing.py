"""The items of a publication that say nothing of poses: measurements, and the store."""

from collections.abc import Mapping

from protocol.graph.factors.base import UID_BYTES
from protocol.team.condensed.changes import differences
from protocol.team.condensed.summary import Summary
from protocol.team.gossip.items import Fingerprint, Item, Measured, Store
from protocol.team.memory.identity import Hashed
from protocol.team.snapshot import Snapshot


def measurement_items(snapshot: Snapshot, made: Mapping[str, bytes], own: Summary) -> list[Item]:
    """The changes to the logs of those that the robot has made, and to its matches."""
    size = snapshot.own.itemsize - UID_BYTES
    wanted = [
        Measured(0, name, index, records[index * size : (index + 1) * size])
        for name, records in made.items()
        for index in range(len(records) // size)
    ]
    wanted += [
        Measured(0, name, None, entry.tobytes()[:size])
        for name, entries in snapshot.shared.items()
        if snapshot.is_lower_than(name)
        for entry in entries[entries["source"] < 0]
    ]
    return differences(own, Measured, wanted, lambda each: (each.robot, each.record))


def store_items(store: int, fingerprint: Hashed | None, own: Summary) -> list[Item]:
    told = [Fingerprint(0, *fingerprint)] if fingerprint else []
    return [
        *differences(own, Store, [Store(0, store)], lambda _: 0),
        *differences(own, Fingerprint, told, lambda _: 0, lambda _: True),
    ]
