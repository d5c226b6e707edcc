"""The search by proximity between two robots in one frame: which of the other's places lie where
this one has been. The searching robot probes, and the other answers."""

from random import Random

import numpy as np

from perception.scans.common_ground import MOST_CELLS, Blinder, Cell, cells_of, occupied
from perception.scans.mapper import ScanMapper
from perception.scans.shared_map import coarse, from_coarse
from perception.scans.whereabouts import Location
from protocol.graph.errors import BadInput
from protocol.team.places.messages import MAX_CELLS, MAX_LOCATED, Located, Probe, Probed

_ASKED_AT_ONCE = 8
"""Common cells, so that their places fit one answer."""


class Answerer:
    """For all neighbours alike."""

    def __init__(self, mapper: ScanMapper, random: Random) -> None:
        self._mapper, self._random = mapper, random
        self._blinder, self._listing = Blinder(-1, random), 0
        self._cells: set[Cell] = set()
        self._blinded: list[bytes] = []

    def answer(self, probe: Probe) -> Probed:
        """Raises BadInput."""
        places, scale = self._mapper.places, self._mapper.scale
        if probe.frame != self._mapper.frame:
            return Probed()
        if probe.frame != self._blinder.frame:
            self._blinder, self._cells, self._blinded = (
                Blinder(probe.frame, self._random),
                set(),
                [],
            )
            self._listing = self._random.randrange(1, 2**32)
        keyframes, poses = places.in_frame(probe.frame)
        new = sorted(occupied(poses[:, :3, 3], scale) - self._cells)[:MAX_CELLS]
        if len(self._cells) < MOST_CELLS:
            self._cells.update(new)
            self._blinded += self._blinder.blind(new)
        start = probe.known if probe.listing == self._listing else 0
        cells = cells_of(poses[:, :3, 3], scale)
        asked = (cells[:, None] == np.reshape(probe.common, (-1, 2))).all(axis=2).any(axis=1)
        tags = [places.by_keyframe[each].tag for each in keyframes[asked].tolist()]
        located = sorted(
            Located(tag, *coarse(at)) for tag, at in zip(tags, poses[asked], strict=True)
        )
        return Probed(
            self._listing,
            tuple(self._blinded[start : start + MAX_CELLS]),
            tuple(self._blinder.blind_again(probe.cells)),
            tuple(located[:MAX_LOCATED]),
        )


class Prober:
    """Of one neighbour."""

    def __init__(self, mapper: ScanMapper, robot: str, random: Random) -> None:
        self._mapper, self._robot, self._random = mapper, robot, random
        self.due = True
        """Either robot may have been somewhere new."""
        self._sent: tuple[Probe, list[Cell]] | None = None
        self._begin(-1, 0)

    def part(self) -> None:
        self._sent, self.due = None, True

    def probe(self) -> Probe | None:
        if not self.due or self._sent or (frame := self._mapper.frame) < 0:
            return None
        if frame != self._blinder.frame:
            self._begin(frame, 0)
        scale, blinded, common = self._mapper.scale, {}, []
        # Until the other has said that it is in this frame, cells would be wasted.
        if self._listing and len(self._mine) < MOST_CELLS:
            own = occupied(self._mapper.places.in_frame(frame)[1][:, :3, 3], scale, scale.near)
            blinded = self._blinder.blind(sorted(own - self._mine.keys())[:MAX_CELLS])
            common = self._unasked()[:_ASKED_AT_ONCE]
        probe = Probe(frame, self._listing, self._known, tuple(blinded), tuple(common))
        self._sent, self.due = (probe, list(blinded.values())), False
        return probe

    def take(self, answer: Probed) -> None:
        """Raises BadInput."""
        if self._sent is None:
            return
        (probe, cells), self._sent = self._sent, None
        if not answer.listing or probe.frame != self._mapper.frame:
            return
        if len(answer.yours) != len(cells) or (answer.located and not probe.common):
            raise BadInput("the answer is not to that probe")
        if answer.listing != self._listing:
            self._begin(probe.frame, answer.listing)
            self.due = True
        else:
            self._mine |= zip(cells, answer.yours, strict=True)
            self._asked.update(probe.common)
        if self._known < MOST_CELLS:
            self._theirs.update(self._blinder.blind_again(answer.cells))
            self._known += len(answer.cells)
            self.due |= MAX_CELLS in (len(answer.cells), len(answer.yours)) or bool(self._unasked())
        for tag, *steps in answer.located:
            at = from_coarse(steps, self._mapper.scale.dimensions)
            self._mapper.encounter(self._robot).locate(tag, Location(probe.frame, at))

    def _unasked(self) -> list[Cell]:
        common = {cell for cell, twice in self._mine.items() if twice in self._theirs}
        return sorted(common - self._asked)

    def _begin(self, frame: int, listing: int) -> None:
        self._blinder, self._listing, self._known = Blinder(frame, self._random), listing, 0
        self._mine: dict[Cell, bytes] = {}
        self._theirs: set[bytes] = set()
        self._asked: set[Cell] = set()
