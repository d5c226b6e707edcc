"""The gauge, which holds each component of the graph still, and the order of a flagged sweep.

A piece is a set of a robot's own rows that its own measurements join. A component is a set of
pieces that shared measurements join. Each component is searched breadth first from its anchor, with
flags alone: no separator is sent.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from protocol.graph.arrays import Ints, Mask
from protocol.graph.keys import name_order
from protocol.solver.block import Block, Border
from protocol.solver.team import Program, ProtocolViolation, Team

_UNREACHED = np.iinfo(np.int64).max
_NO_ANCHOR = 2.0**52
"""Above any priority, and exact in the float64 of a reduction."""
_PREFERENCES = 3
"""Within a frame: the robot that it is named after, those already in it, those that move to it."""


@dataclass(frozen=True)
class GaugeAndOrder:
    """Masks and `level` cover every row of the block."""

    frame: str
    """The lowest frame of the members that measurements join this one to."""
    piece: Ints
    """For each row, a label that it shares with the rest of its piece."""
    level: Ints
    """When the search reached the row: 0 for pieces with no border, -1 for absent rows."""
    own: Mask
    anchors: Mask
    """Own rows that the search of a component began at."""
    held: Mask
    """The rows of components that absent rows hold in the frame, instead of their anchor."""
    floating: Mask
    """The rows of the first component, unless it is held. It is solved with a free gauge, which is
    faster, and then put back on its anchor."""
    component: Ints
    """For each row, the label of its component; -1 if that has no border."""

    @property
    def unpinned(self) -> Mask:
        """The own rows that move, if each component is to have a single solution."""
        return self.own & ~(self.anchors & ~self.held)

    @property
    def free(self) -> Mask:
        """The own rows that move while the first component floats."""
        return self.unpinned | (self.own & self.floating)


@dataclass(frozen=True)
class SweepTurn:
    """A robot's turn in a flagged sweep. It has one, unless it is in several pieces."""

    rows: Mask
    known: Mask
    """The rows that have had their turn, and absent ones."""
    receive: list[tuple[str, Border]]
    """What arrives first."""
    send: list[tuple[str, Border]]


def fix_gauge(block: Block, team: Team) -> Program[GaugeAndOrder]:
    """Choose each component's anchor and frame: one reduction for each level, and no round."""
    search = _BreadthFirst(block, team)
    _, _, priority = yield from team.reduce([0, 0], [-search.priority()])
    floating, level, found = None, 1, np.full(len(search.own), -1)
    while -priority < _NO_ANCHOR:
        first_level, holds, frame = level, 0.0, search.frame_of(-priority)
        rows = search.anchor() if search.priority() == -priority else np.zeros_like(search.own)
        while True:
            yield from search.visit(rows, level, frame)
            counts = [(rows & search.touches_absent).any(), (rows := search.frontier()).any()]
            touching, growing, priority = yield from team.reduce(
                np.array(counts), [-search.priority()]
            )
            holds, level = holds + touching, level + 1
            if not growing:
                break
        component = (search.level >= first_level) & (search.level < level)
        found[component] = first_level
        search.held |= component & (holds > 0)
        floating = component & ~search.held if floating is None else floating
    floating = np.zeros_like(search.own) if floating is None else floating
    return GaugeAndOrder(
        search.frame,
        search.piece,
        search.level,
        search.own,
        search.anchors,
        search.held,
        floating,
        found,
    )


def sweep_order(block: Block, team: Team, gauge: GaugeAndOrder) -> Iterator[SweepTurn]:
    """A flagged sweep goes by level, then by name. The last turn has no rows: it only receives."""
    me, known = name_order(team.me), gauge.level < 0
    for level in [*np.unique(gauge.level[gauge.own]), _UNREACHED]:
        rows, receive, send = gauge.own & (gauge.level == level), [], []
        for name, border in block.borders.items():
            levels = gauge.level[border.theirs]
            before = levels <= level if name_order(name) < me else levels < level
            for earlier in np.unique(levels[before & ~known[border.theirs]]):
                theirs = border.theirs[levels == earlier]
                receive.append((name, Border(border.own[:0], theirs, border.measurements)))
                known[theirs] = True
            if rows[border.own].any():
                own = border.own[rows[border.own]]
                send.append((name, Border(own, border.theirs[:0], border.measurements)))
        yield SweepTurn(rows, known.copy(), receive, send)
        known |= rows


class _BreadthFirst:
    def __init__(self, block: Block, team: Team):
        self._block, self._team = block, team
        self._frames = sorted({member.frame for member in team.members.values()}, key=name_order)
        self.frame = block.frame
        self.own = np.arange(len(block.poses)) < block.own
        self.piece = self._label_pieces()
        remote = np.zeros_like(self.own)
        for border in block.borders.values():
            remote[border.theirs] = True
        self.touches_absent = self._pieces_beside(~self.own & ~remote)
        alone = self.own & ~self._pieces_beside(remote)
        self.level = np.where(alone, 0, np.where(self.own | remote, _UNREACHED, -1))
        self.held = alone & self.touches_absent
        self.anchors = np.zeros_like(self.own)
        self.anchors[np.unique(self.piece, return_index=True)[1]] = True
        self.anchors &= alone

    def _label_pieces(self) -> Ints:
        table, rows = self._block.measurements, len(self.own)
        inner = self.own[table.source] & self.own[table.target]
        edges = (np.ones(inner.sum()), (table.source[inner], table.target[inner]))
        labels = connected_components(sparse.coo_array(edges, (rows, rows)), directed=False)[1]
        return np.asarray(labels, np.int64)

    def _pieces_beside(self, rows: Mask) -> Mask:
        table = self._block.measurements
        ends = np.concatenate([table.source[rows[table.target]], table.target[rows[table.source]]])
        return self.own & np.isin(self.piece, self.piece[ends])

    def _waiting(self) -> Mask:
        return np.asarray(self.own & (self.level == _UNREACHED))

    def priority(self) -> float:
        """The lowest anchors the next component: by frame, then by preference, then by name."""
        if not self._waiting().any():
            return _NO_ANCHOR
        names, me = list(self._team.members), self._team.me
        preference = 2 if self.frame != self._block.frame else int(self.frame != me)
        rank = _PREFERENCES * self._frames.index(self.frame) + preference
        return rank * len(names) + names.index(me)

    def frame_of(self, priority: float) -> str:
        index = int(priority // (_PREFERENCES * len(self._team.members)))
        if not 0 <= index < len(self._frames):
            raise ProtocolViolation("a reduction named a frame that no member has")
        return self._frames[index]

    def anchor(self) -> Mask:
        row = np.argmax(self._waiting())
        self.anchors[row] = True
        return np.asarray(self.piece == self.piece[row])

    def frontier(self) -> Mask:
        return self._waiting() & self._pieces_beside((self.level > 0) & (self.level < _UNREACHED))

    def visit(self, rows: Mask, level: int, frame: str) -> Program[None]:
        self.level[rows] = level
        if rows.any():
            self.frame = frame
        for name, border in self._block.borders.items():
            if (self.level[border.own] >= level).any():
                self._team.send_verdicts(name, np.packbits(rows[border.own]).tobytes())
        for name, border in self._block.borders.items():
            if (self.level[border.theirs] == _UNREACHED).any():
                count = len(border.theirs)
                flags = yield from self._team.receive_verdicts(name, (count + 7) // 8)
                reached = np.unpackbits(np.frombuffer(flags, np.uint8), count=count)
                self.level[border.theirs[reached > 0]] = level
