"""The items that take a robot's publication from what it is to what it should be."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from itertools import count

from msgspec.structs import replace

from protocol.team.condensed.summary import Summary
from protocol.team.gossip.items import TAGS, Item, Withdrawn
from protocol.team.gossip.publications import Kind


def free_numbers(published: Mapping[int, Item]) -> Iterator[int]:
    """Not one that is withdrawn only now: a copy that stops halfway should still have that item."""
    return (number for number in count() if number not in published)


def withdrawals(kind: type, numbers: Iterable[int]) -> list[Item]:
    return [Withdrawn(number, TAGS[kind]) for number in numbers]  # type: ignore[arg-type]


def differences(
    own: Summary,
    kind: type[Kind],
    wanted: Iterable[Kind],
    name: Callable[[Kind], Hashable],
    stays: Callable[[Kind], bool] = lambda _: False,
) -> list[Item]:
    """Items of the same `name` replace each other, whatever number the `wanted` one has. One that
    is not wanted is withdrawn, unless it `stays`."""
    published, numbers = own.of(kind), free_numbers(own.of(kind))
    left = {name(each): each for each in published.values()}
    changed: list[Item] = []
    for item in wanted:
        before = left.pop(name(item), None)
        if (item := replace(item, number=before.number if before else next(numbers))) != before:
            changed.append(item)
    return changed + withdrawals(kind, (each.number for each in left.values() if not stays(each)))
