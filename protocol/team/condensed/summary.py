"""One robot's published items, read into what a solver takes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from protocol.graph.arrays import Floats, Ints, Records
from protocol.graph.factors import relative_pose
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.pose import PLANAR_AXES
from protocol.solver.condensed.coarsen import root_of
from protocol.solver.condensed.edges import Edges
from protocol.solver.local.motion import unpack
from protocol.team.gossip.items import (
    Anchor,
    Edge,
    Follows,
    Head,
    Item,
    Judged,
    Lone,
    Measured,
    Offset,
)
from protocol.team.gossip.publications import Kind


class Summary:
    """It may be a part of a version, or of several: each item is sound on its own."""

    def __init__(self, items: Iterable[Item], relay: bool, before: "Summary | None" = None) -> None:
        """What has not changed since `before` is not read again."""
        self.relay = relay
        self._items: dict[type, dict[int, Item]] = defaultdict(dict)
        for item in items:
            self._items[type(item)][item.number] = item
        self._edges: dict[bool, Edges] = {}
        if before is not None and before.of(Edge) == self.of(Edge):
            self._edges = before._edges
        if before is not None and before.of(Measured) == self.of(Measured):
            self.measurements = before.measurements

    def of(self, kind: type[Kind]) -> Mapping[int, Kind]:
        """By number."""
        return self._items.get(kind, {})  # type: ignore[return-value]

    def solves_like(self, other: "Summary") -> bool:
        """Whether the two differ only in what no solve reads."""
        kinds = Head, Edge, Offset, Lone, Measured, Judged
        return self is other or all(self.of(kind) == other.of(kind) for kind in kinds)

    @property
    def head(self) -> Head | None:
        return self.of(Head).get(0)

    @property
    def anchors(self) -> Iterable[Anchor]:
        return self.of(Anchor).values()

    def follows(self, frame: str) -> bool:
        return self.of(Follows).get(0) == Follows(0, frame)

    @cached_property
    def numbers(self) -> list[int]:
        """Of the `edges`."""
        return sorted(self.of(Edge))

    @cached_property
    def separators(self) -> Ints:
        ends = [end for edge in self.of(Edge).values() for end in (edge.source, edge.target)]
        return np.unique(np.array(ends + [each.id for each in self.of(Lone).values()], np.int64))

    @cached_property
    def planar(self) -> bool:
        return all(len(edge.mean) == 3 for edge in self.of(Edge).values())

    @cached_property
    def measurements(self) -> dict[str, Records]:
        """By the robot at their other end."""
        packed: dict[str, list[bytes]] = defaultdict(list)
        for each in self.of(Measured).values():
            packed[each.robot] += each.record, RelativePoses.uid(each.record)
        return {
            name: np.frombuffer(b"".join(each), relative_pose.ENTRY)
            for name, each in packed.items()
        }

    @cached_property
    def verdicts(self) -> dict[str, dict[int, int]]:
        """By the robot of higher name, then by uid."""
        verdicts: dict[str, dict[int, int]] = defaultdict(dict)
        for each in self.of(Judged).values():
            verdicts[each.robot][each.uid] = each.verdict
        return dict(verdicts)

    def edges(self, planar: bool) -> Edges:
        """Their ends are ids."""
        items, offsets = self.of(Edge), self.of(Offset)
        if planar not in self._edges:
            self._edges[planar] = read_edges([items[each] for each in self.numbers], planar)
        edges = self._edges[planar]
        moved = np.zeros_like(edges.offset)
        for size in 3, 6:
            chosen = [
                (row, offset)
                for row, number in enumerate(self.numbers)
                if (offset := offsets.get(number))
                and len(offset.steps) == len(items[number].mean) == size
            ]
            if chosen:
                rows = [row for row, _ in chosen]
                exponents = np.array([[offset.exponent] for _, offset in chosen])
                moved[rows, :size] = np.ldexp(
                    np.array([each.steps for _, each in chosen], float), exponents
                )
        return replace(edges, offset=moved)


def read_edges(items: Sequence[Edge], planar: bool) -> Edges:
    """With no offsets."""
    size = 3 if planar else 6
    means, roots = np.zeros((len(items), 6)), np.zeros((len(items), size, size))
    for given, axes in (3, PLANAR_AXES), (6, list(range(6))):
        if rows := [row for row, each in enumerate(items) if len(each.mean) == given]:
            means[np.ix_(rows, axes)] = [items[row].mean for row in rows]
            root = root_of(np.array([items[row].covariance for row in rows]), given)
            roots[rows] = root if given == size else _out_of_the_plane(root)
    exponents = np.array([(each.shift_exponent, each.turn_exponent) for each in items], np.int64)
    means = np.ldexp(means, np.repeat(exponents.reshape(-1, 2), 3, axis=1))
    ends = np.array([(each.source, each.target) for each in items], np.int64).reshape(-1, 2)
    return Edges(ends[:, 0], ends[:, 1], unpack(means), roots, np.zeros((len(items), size)))


def _out_of_the_plane(root: Floats) -> Floats:
    """Of a robot that still takes its team for planar: as loose out of the plane as in it."""
    deviations = np.linalg.norm(np.linalg.inv(root), axis=2)
    lifted = np.zeros((len(root), 6, 6))
    lifted[:, :3, PLANAR_AXES] = root
    lifted[:, 3, 2] = 1 / deviations[:, :2].max(axis=1)
    lifted[:, 4, 3] = lifted[:, 5, 4] = 1 / deviations[:, 2]
    return lifted
