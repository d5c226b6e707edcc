"""The measurements in a publication. The robot at their other end has them from `measurements` too,
if the two ever meet."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from protocol.graph.factors.base import UID_BYTES
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.local_graph import LocalGraph
from protocol.graph.table import Table
from protocol.team.gossip.items import Item, Measured
from protocol.team.gossip.messages import checked_records
from protocol.team.gossip.publications import Publication, Stamped
from protocol.team.limits import MAX_SHARED
from protocol.team.link.wire import Refused
from protocol.team.memory.state import Memory


def by_uid(items: Iterable[Stamped], peer: str, made: Table) -> Iterator[Stamped]:
    """The robot's own items, for a neighbour that has been sent all measurements `made` to it."""
    for stamp, item in items:
        if (
            isinstance(item, Measured)
            and item.robot == peer
            and item.index is not None
            and made.records(item.index, item.index + 1) == item.record
        ):
            yield stamp, replace(item, record=RelativePoses.uid(item.record))
        else:
            yield stamp, item


def checked(graph: LocalGraph, maker: str, stamped: list[Stamped]) -> list[Stamped]:
    """With whole records in the place of uids. Raises Refused at a record that is not sound."""
    of_keyframes: list[bytes] = []
    of_objects: list[bytes] = []
    for row, (stamp, item) in enumerate(stamped):
        if not isinstance(item, Measured):
            continue
        record = item.record
        if len(record) == UID_BYTES and item.index is not None and item.robot == graph.name:
            record = graph.shared_with(maker).received.records(item.index, item.index + 1)
            if RelativePoses.uid(record) != item.record:
                raise Refused("malformed")
            stamped[row] = stamp, replace(item, record=record)
        if len(record) != RelativePoses.RECORD.itemsize or item.robot == maker:
            raise Refused("malformed")
        (of_objects if item.index is None else of_keyframes).append(record)
    for records in filter(None, (of_keyframes, of_objects)):
        checked_records(b"".join(records), records is of_objects)
    return stamped


def keep_received(memory: Memory, maker: str, items: Iterable[Item]) -> bool:
    """Those made to this robot join its graph, as if their maker had sent them itself. False if
    one differs from what is held in its place, or would leave a gap."""
    agrees = True
    for item in items:
        if not isinstance(item, Measured) or item.robot != memory.graph.name or item.index is None:
            continue
        received = memory.graph.shared_with(maker).received
        if item.index < len(received):
            agrees &= received.records(item.index, item.index + 1) == item.record
        elif item.index == len(received) < MAX_SHARED:
            memory.add_measurement(maker, item.record, received=True)
        else:
            agrees = False
    return agrees


def receive_anew(memory: Memory, maker: str, publication: Publication | None) -> None:
    """Replace what that robot has made to this one: its log is another now."""
    if maker in memory.graph.shared:
        memory.forget_received(maker)
    made = [each for _, each in (publication.items.values() if publication else ())]
    listed = (each for each in made if isinstance(each, Measured))
    keep_received(memory, maker, sorted(listed, key=lambda each: each.index or 0))
