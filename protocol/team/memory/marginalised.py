"""Keyframes that have left the graph. Each hangs on another, and its record stays in the store."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Records
from protocol.team.memory.slots import UnsavedSlots, read_slot

PAGE_PREFIX = "marginalised/"
"""These slots grow without end, so they are read only when they are needed."""
RECORD = np.dtype(
    [
        ("id", "<i8"),
        ("stamp", "<f8"),  # NaN for none.
        ("parent", "<i8"),
        ("pose", "<f8", (7,)),  # As seen from the parent.
        ("kappa", "<f8"),
        ("tau", "<f8"),
    ]
)
_SLOT = "marginalised"
_IDS_A_PAGE = 128
_CACHED_PAGES = 16

_Page = tuple[Records, Ints]
"""Its records, and the uids of the measurements that have gone, each at its newer keyframe."""


class BaseMap(Struct, frozen=True):
    horizon: int = 0
    """Every keyframe with a lower id has a record, or is one of the `keyframes`."""
    keyframes: frozenset[int] = frozenset()
    """Those that others may hang on."""
    spacing: float = 0.0
    loops: int = 0
    """Of the marginal. They close exactly, so they tell nothing of the noise."""


class _State(Struct, frozen=True):
    base: BaseMap = BaseMap()
    records: int = 0
    in_graph: int = 0
    """How many that have a record are variables all the same."""


class Hung(NamedTuple):
    stamp: float | None
    root: int
    """The keyframe of the graph that it hangs on, through any others."""
    root_T_keyframe: Floats
    kappa: float
    tau: float


class Marginalised:
    def __init__(
        self, stored: Mapping[str, bytes], unsaved: UnsavedSlots, pages: Mapping[str, bytes]
    ) -> None:
        self._state = read_slot(stored, _SLOT, _State, _State())
        self._unsaved, self._pages = unsaved, pages
        self._written: dict[int, _Page] = {}
        """Lately, and perhaps not committed yet."""
        self._stored = lru_cache(_CACHED_PAGES)(self._read_stored)

    def __len__(self) -> int:
        return self._state.records - self._state.in_graph

    @property
    def base(self) -> BaseMap:
        return self._state.base

    @property
    def horizon(self) -> int:
        return self._state.base.horizon

    def find(self, keyframe: int, in_graph: Container[int]) -> Hung | None:
        if keyframe >= self.horizon or (record := self._record(keyframe)) is None:
            return None
        stamp = None if np.isnan(record["stamp"]) else float(record["stamp"])
        root_T_keyframe, turn, shift = np.eye(4), 0.0, 0.0
        while record is not None:
            root_T_keyframe = pose.from_xyz_xyzw(record["pose"]) @ root_T_keyframe
            turn, shift, root = (
                turn + 1 / record["kappa"],
                shift + 1 / record["tau"],
                record["parent"],
            )
            record = None if root in in_graph else self._record(int(root))
        return Hung(stamp, int(root), root_T_keyframe, float(1 / turn), float(1 / shift))

    def had_measurement(self, keyframes: list[int], uid: int) -> bool:
        """`keyframes` are its ends at this robot."""
        return min(keyframes) < self.horizon and uid in self._read(max(keyframes) // _IDS_A_PAGE)[1]

    def ids_after(self, keyframe: int, most: int) -> list[int]:
        """Of the next records, in whole pages: about so many."""
        stored = (
            int(name[len(PAGE_PREFIX) :]) for name in self._pages if name.startswith(PAGE_PREFIX)
        )
        found: list[int] = []
        for page in sorted({*stored, *self._written}):
            if page >= keyframe // _IDS_A_PAGE and len(found) < most:
                ids = self._read(page)[0]["id"]
                found += sorted(ids[ids > keyframe].tolist())
        return found

    def add(
        self, records: Records, gone: Iterable[tuple[int, int]], base: BaseMap, kept: int
    ) -> None:
        """`gone` are measurements, each as a keyframe and a uid. `kept` keyframes below the
        horizon stay in the graph, those of the `base` among them."""
        uids: dict[int, list[int]] = defaultdict(list)
        for keyframe, uid in gone:
            uids[keyframe // _IDS_A_PAGE].append(uid)
        pages, changed = records["id"] // _IDS_A_PAGE, {}
        for page in uids.keys() | set(pages.tolist()):
            held, had = self._read(page)
            more = np.array(uids[page], "<i8")
            changed[page] = np.append(held, records[pages == page]), np.append(had, more)
            self._unsaved.write(f"{PAGE_PREFIX}{page}", [each.tobytes() for each in changed[page]])
        self._written = changed
        self._stored.cache_clear()
        count = self._state.records + len(records)
        self._keep(_State(base, count, kept - len(base.keyframes)))

    def note_revived(self) -> None:
        self._keep(replace(self._state, in_graph=self._state.in_graph + 1))

    def note_late(self, keyframe: int) -> None:
        """A new keyframe, whose id may be below the horizon."""
        if keyframe < self.horizon:
            base = replace(self.base, keyframes=self.base.keyframes | {keyframe})
            self._keep(replace(self._state, base=base))

    def _keep(self, state: _State) -> None:
        self._state = state
        self._unsaved.write(_SLOT, state)

    def _record(self, keyframe: int) -> np.void | None:
        records = self._read(keyframe // _IDS_A_PAGE)[0]
        found = records[records["id"] == keyframe]
        return found[0] if len(found) else None

    def _read(self, page: int) -> _Page:
        return self._written.get(page) or self._stored(page)

    def _read_stored(self, page: int) -> _Page:
        name, empty = f"{PAGE_PREFIX}{page}", (b"", b"")
        records, uids = read_slot(self._pages, name, tuple[bytes, bytes], empty)
        return np.frombuffer(records, RECORD), np.frombuffer(uids, "<i8")
