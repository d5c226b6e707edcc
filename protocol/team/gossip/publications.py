"""What a robot holds of each robot's publication, its own too, and the slots that keep it."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, TypeVar

import msgspec

from protocol.graph.errors import CoveyError
from protocol.team.gossip.items import TAGS, Edge, Head, Item, Key, Offset, key_of

_PREFIX = "summary/"
_PAGE = 64
"""Items in a slot. A change rewrites its slot, and each slot costs a row of the store."""
_EDGE, _OFFSET = TAGS[Edge], TAGS[Offset]

Stamped = tuple[int, Item]
Kind = TypeVar("Kind", bound=Item)


class Position(NamedTuple):
    """How far a copy has got. A later one compares as greater."""

    life: int
    """Raised by a robot that finds copies from a store of its name that is gone."""
    stamp: int
    """The robot counts its changes, and a copy that has one has all before it that still hold."""


NOWHERE = Position(0, 0)


class Publication:
    def __init__(self, life: int = 0, relay: bool = True) -> None:
        self.life, self.stamp, self.relay = life, 0, relay
        self.items: dict[Key, Stamped] = {}
        self.published_at: float | None = None
        """On the holder's clock."""
        self._log: list[tuple[int, Key]] = []

    @property
    def position(self) -> Position:
        return Position(self.life, self.stamp)

    @property
    def head(self) -> Head | None:
        return self.single(Head)

    def single(self, kind: type[Kind]) -> Kind | None:
        """The item of a kind that has only one."""
        held = self.items.get((TAGS[kind], 0))
        return held[1] if held and isinstance(held[1], kind) else None

    def put(self, stamp: int, item: Item) -> list[Key]:
        """The keys that this changes. Stamps must ascend."""
        keys = [key := key_of(item)]
        self.items[key], self.stamp = (stamp, item), stamp
        if key[0] == _EDGE and (offset := (_OFFSET, key[1])) in self.items:
            del self.items[offset]
            keys.append(offset)
        self._log.append((stamp, key))
        if len(self._log) > 2 * len(self.items) + _PAGE:
            self._log = sorted((stamp, key) for key, (stamp, _) in self.items.items())
        return keys

    def after(self, stamp: int) -> Iterator[Stamped]:
        """In order of their stamps."""
        for index in range(
            bisect_right(self._log, stamp, key=lambda each: each[0]), len(self._log)
        ):
            logged, key = self._log[index]
            if (held := self.items.get(key)) and held[0] == logged:
                yield held


class Publications:
    def __init__(self, slots: Mapping[str, bytes]) -> None:
        self.held: dict[str, Publication] = {}
        self.count = 0
        """Of all items."""
        self._unsaved: dict[str, set[tuple[int, int]]] = defaultdict(set)
        try:
            self._restore(slots)
        except (ValueError, KeyError) as error:
            raise CoveyError(f"the store is damaged: a summary cannot be read ({error})") from None

    def position(self, robot: str) -> Position:
        return self.held[robot].position if robot in self.held else NOWHERE

    def begin(self, robot: str, life: int, relay: bool) -> None:
        """Drop what is held of that robot, for a publication that starts anew."""
        before = self.held.get(robot, Publication()).items
        self._touch(robot, before)
        self.count -= len(before)
        self.held[robot] = Publication(life, relay)

    def put(self, robot: str, items: Iterable[Stamped]) -> None:
        publication = self.held[robot]
        before = len(publication.items)
        self._touch(robot, [key for each in items for key in publication.put(*each)])
        self.count += len(publication.items) - before

    def drain(self) -> dict[str, bytes]:
        """The slots that the store does not have yet."""
        slots = {}
        for robot, pages in self._unsaved.items():
            publication = self.held[robot]
            slots[_PREFIX + robot] = msgspec.msgpack.encode((publication.life, publication.relay))
            for kind, page in pages:
                numbers = range(page * _PAGE, (page + 1) * _PAGE)
                items = [each for n in numbers if (each := publication.items.get((kind, n)))]
                slots[f"{_PREFIX}{robot}/{kind}/{page}"] = msgspec.msgpack.encode(items)
        self._unsaved.clear()
        return slots

    def _touch(self, robot: str, keys: Iterable[Key]) -> None:
        self._unsaved[robot].update((kind, number // _PAGE) for kind, number in keys)

    def _restore(self, slots: Mapping[str, bytes]) -> None:
        pages: dict[str, list[Stamped]] = defaultdict(list)
        decoder = msgspec.msgpack.Decoder(list[Stamped])
        for name in sorted(name for name in slots if name.startswith(_PREFIX)):
            robot, _, page = name.removeprefix(_PREFIX).partition("/")
            if page:
                pages[robot] += decoder.decode(slots[name])
            else:
                self.begin(robot, *msgspec.msgpack.decode(slots[name], type=tuple[int, bool]))
        for robot, items in pages.items():
            self.put(robot, sorted(items, key=lambda each: each[0]))
        self._unsaved.clear()
