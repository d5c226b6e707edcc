"""Lays a snapshot and the summaries that a robot holds out as one condensed graph."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask, Records
from protocol.graph.factors import relative_pose
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.keys import name_order
from protocol.solver.condensed.edges import Edges
from protocol.solver.condensed.graph import CondensedGraph
from protocol.team.condensed.summary import Summary, read_edges
from protocol.team.memory.solved import Poses, uids_with
from protocol.team.snapshot import Snapshot

Pair = tuple[str, str]
"""Two robots, the lower name first."""


@dataclass(frozen=True)
class Between:
    """The measurements between two robots whose summaries name both ends."""

    entries: Records
    """By ascending uid."""
    span: slice
    """Of the graph's measurements."""


class Layout:
    def __init__(self, snapshot: Snapshot, summaries: Mapping[str, Summary], planar: bool) -> None:
        """`summaries` are the other robots', and `planar` is of the robot's own graph."""
        self.snapshot, self.name, self.held = snapshot, snapshot.name, summaries
        self._order = np.argsort(snapshot.ids, kind="stable")
        self._ids = {name: each.separators for name, each in summaries.items()}
        self._ids[self.name] = snapshot.ids[self._order]
        usable, self.unheard = self._usable(summaries)
        self.robots = _reached(self.name, usable)
        """This one first, then all that measurements lead to, whatever their verdicts."""
        self.summaries = {name: summaries[name] for name in self.robots[1:]}
        counts = [len(self._ids[name]) for name in self.robots]
        self._starts = dict(zip(self.robots, np.cumsum([0, *counts]).tolist(), strict=False))

        own = snapshot.own[
            snapshot.knows(snapshot.own["source"]) & snapshot.knows(snapshot.own["target"])
        ]
        tables, uids = [self._by_row(own, self.name, self.name)], [own["uid"]]
        self.between: dict[Pair, Between] = {}
        count = len(own)
        for pair, entries in usable.items():
            if pair[0] in self._starts:
                self.between[pair] = Between(entries, slice(count, count := count + len(entries)))
                tables.append(self._by_row(entries, *pair))
                uids.append(
                    uids_with(" ".join(each for each in pair if each != self.name), entries)
                )
                planar &= not entries["pose"][:, 2:5].any()
        self.uids = np.concatenate(uids)
        """Of the graph's measurements, as `Solved` has them."""
        planar &= all(each.planar for each in self.summaries.values())
        edges = [
            self.edges_by_row(name, each.edges(planar)) for name, each in self.summaries.items()
        ]
        heads = [each.head for each in self.summaries.values() if each.head]
        self.graph = CondensedGraph(
            planar,
            owner=np.repeat(np.arange(len(counts)), counts),
            ids=np.concatenate([self._ids[name] for name in self.robots]),
            measurements=RelativePoses.join(tables),
            edges=Edges.join([read_edges([], planar), *edges]),
            hidden_cost=sum(each.hidden_cost for each in heads),
            hidden_loops=sum(each.hidden_loops for each in heads) - snapshot.exact_loops,
        )
        self.separators = np.zeros(counts[0], np.bool_)
        """Of the robot's own rows."""
        for name in snapshot.shared:
            mine, _ = relative_pose.ends(snapshot.usable_with(name), snapshot.is_lower_than(name))
            self.separators[self.rows(self.name, mine)] = True

    @property
    def own_poses(self) -> Floats:
        """As the snapshot has them."""
        return self.snapshot.poses[self._order]

    def span(self, robot: str) -> slice:
        return slice(self._starts[robot], self._starts[robot] + len(self._ids[robot]))

    def rows(self, robot: str, ids: Ints) -> Ints:
        return np.asarray(self._starts[robot] + np.searchsorted(self._ids[robot], ids))

    def edges_by_row(self, robot: str, edges: Edges) -> Edges:
        return replace(
            edges, source=self.rows(robot, edges.source), target=self.rows(robot, edges.target)
        )

    def poses(self, earlier: Mapping[str, Poses]) -> tuple[Floats, Mask]:
        """A pose for each row, and whether it is the robot's own or is among the `earlier`."""
        poses, placed = pose.identity(len(self.graph.ids)), self.graph.owner == 0
        poses[placed] = self.own_poses
        for name in self.summaries.keys() & earlier.keys():
            still = np.isin(earlier[name].ids, self._ids[name])
            rows = self.rows(name, earlier[name].ids[still])
            poses[rows], placed[rows] = earlier[name].poses[still], True
        return poses, placed

    def _usable(self, summaries: Mapping[str, Summary]) -> tuple[dict[Pair, Records], set[str]]:
        """By pair. And the robots whose summary does not yet name a measurement's end."""
        parts: dict[Pair, list[Records]] = defaultdict(list)
        for name, entries in self.snapshot.shared.items():
            parts[_pair(self.name, name)].append(entries)
        for maker, summary in summaries.items():
            for name, entries in summary.measurements.items():
                if name != self.name:
                    kept = self.snapshot.exclusions.usable(maker, name, entries)
                    parts[_pair(maker, name)].append(kept)
        usable, unheard = {}, set()
        for pair in sorted(parts):
            entries = relative_pose.distinct(np.concatenate(parts[pair]))
            known = [
                np.isin(ids, self._ids.get(name, ()))
                for name, ids in zip(pair, relative_pose.ends(entries, lower=True), strict=True)
            ]
            unheard |= {name for name, each in zip(pair, known, strict=True) if not each.all()}
            if (both := known[0] & known[1]).any():
                usable[pair] = entries[both]
        return usable, unheard - {self.name}

    def _by_row(self, entries: Records, lower: str, higher: str) -> RelativePoses:
        low, high = (
            self.rows(*each)
            for each in zip((lower, higher), relative_pose.ends(entries, True), strict=True)
        )
        source, target = np.where(entries["forward"], [low, high], [high, low])
        return replace(RelativePoses.from_records(entries), source=source, target=target)


def _pair(one: str, other: str) -> Pair:
    return (one, other) if name_order(one) < name_order(other) else (other, one)


def _reached(start: str, pairs: Mapping[Pair, object]) -> list[str]:
    neighbours: dict[str, set[str]] = defaultdict(set)
    for one, other in pairs:
        neighbours[one].add(other)
        neighbours[other].add(one)
    reached, frontier = set(), {start}
    while frontier:
        reached |= frontier
        frontier = {other for name in frontier for other in neighbours[name]} - reached
    return [start, *sorted(reached - {start}, key=name_order)]
