"""A store's slots as a mapping that reads each one only when it is asked for."""

from collections.abc import Iterator, Mapping

from agent.store.database import Store


class StoredSlots(Mapping[str, bytes]):
    def __init__(self, store: Store) -> None:
        self._store = store

    def __getitem__(self, name: str) -> bytes:
        if (record := self._store.slot(name)) is None:
            raise KeyError(name)
        return record

    def __iter__(self) -> Iterator[str]:
        return iter(self._store.slot_names())

    def __len__(self) -> int:
        return len(self._store.slot_names())
