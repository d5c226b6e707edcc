"""Mapping sessions: the runs of unbroken odometry. They are numbered from 0, in order."""

from collections.abc import Mapping

import numpy as np
from msgspec import Struct

from protocol.graph.arrays import Ints
from protocol.team.memory.odometry import Sample
from protocol.team.memory.slots import UnsavedSlots, read_slot
from protocol.team.status import SessionCause

_SLOT, _SECOND_SLOT = "sessions", "second samples"


class Session(Struct, frozen=True, array_like=True):
    first: int
    """Its first keyframe. It has all ids from there up to another session's first."""
    cause: SessionCause
    assumed_step: int | None = None
    """The uid of a step that ties it to the session before, until loop closures outvote that."""

    @property
    def begins_unplaced(self) -> bool:
        return self.assumed_step is None or self.cause == "retraction"


class Sessions:
    def __init__(self, stored: Mapping[str, bytes], unsaved: UnsavedSlots) -> None:
        self.later = tuple(read_slot(stored, _SLOT, list[Session], list[Session]()))
        """All but session 0."""
        self.second_samples = read_slot(stored, _SECOND_SLOT, list[Sample], list[Sample]())
        """Of each session's odometry. The first may well be the same in all."""
        self._unsaved = unsaved
        self._by_first: dict[int, Session] = {each.first: each for each in self.later}

    def __len__(self) -> int:
        return len(self.later) + 1

    def begun_at(self, keyframe: int) -> Session | None:
        return self._by_first.get(keyframe)

    def numbers(self, keyframes: Ints) -> Ints:
        """The session of each."""
        firsts = np.array([each.first for each in self.later], np.int64)
        order = np.argsort(firsts)
        return np.append(0, order + 1)[np.searchsorted(firsts[order], keyframes, side="right")]

    def begin(self, session: Session) -> None:
        self._by_first[session.first] = session
        self.later += (session,)
        self._unsaved.write(_SLOT, self.later)

    def note_second_sample(self, sample: Sample) -> None:
        self.second_samples.append(sample)
        self._unsaved.write(_SECOND_SLOT, self.second_samples)

    def cancel_newest(self) -> None:
        """Its odometry has turned out to be unbroken."""
        del self._by_first[self.later[-1].first]
        self.later = self.later[:-1]
        self._unsaved.write(_SLOT, self.later)
