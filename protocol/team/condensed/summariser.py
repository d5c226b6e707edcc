"""Keeps a robot's published edges close enough to its graph, by changing as few as it can."""

from dataclasses import dataclass, replace

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.factors.relative_pose import RelativePoses, costs
from protocol.graph.variables import POSE
from protocol.solver.condensed.coarsen import blurred_covariance, root_of, to_integers
from protocol.solver.condensed.edges import Edges
from protocol.solver.condensed.eliminate import Eliminator, Springs
from protocol.solver.condensed.pull import offset_changes
from protocol.solver.local.components import count_loops
from protocol.solver.local.motion import pack
from protocol.team.condensed.changes import differences, free_numbers, withdrawals
from protocol.team.condensed.layout import Layout
from protocol.team.condensed.summary import Summary, read_edges
from protocol.team.gossip.items import MAX_EXPONENT, MAX_STEPS, Edge, Item, Lone, Offset

_STALE = 1.75
"""An edge is sent again once its variance is this many times as wrong as a new one's would be."""
_SHORT_PATH = 8
"""Steps. Ends that are more apart, and yet near each other, are joined by a loop closure."""
_BENT = 0.5
"""Radians from an edge's mean. Past this, its cost is no longer near enough to quadratic."""
_COARSEST_TURN = 2.0**-10
"""Radians, of a mean. Where a turn is next to free, a share of its deviation is still large."""
_DAMPING = 0.5
"""The share of their way that the means go, where the summaries keep overshooting."""
_ROUNDED_SHARE, _UNSENT_SHARE = 1 / 8, 1 / 4
"""Of the tolerance, left by rounding the offsets, and by those that are not sent."""


@dataclass(frozen=True)
class Revision:
    """Items come most useful first."""

    spanning: list[Item]
    """What joins the separators up."""
    refining: list[Item]
    edges: Edges
    """All that then stand. Their ends are rows."""
    mismatch: float
    """The cost that the team would have left, had the offsets stayed."""
    hidden_cost: float
    hidden_loops: int


class Summariser:
    def __init__(self) -> None:
        self._eliminator = Eliminator()
        self._springs: tuple[bytes, Springs] | None = None

    def revise(
        self,
        layout: Layout,
        own: Summary,
        weights: Floats,
        poses: Floats,
        tolerance: float,
        slow: float,
    ) -> Revision:
        """`poses` are the optimum of the layout's graph. A cost up to `tolerance` is not worth
        sending, and one above `slow` is damped."""
        graph, used = layout.graph, layout.graph.own & (weights > 0)
        rows = layout.span(layout.name)
        private, ids, poses = (
            graph.measurements.weighted(weights)[used],
            graph.ids[rows],
            poses[rows],
        )
        published = own.edges(graph.planar)
        pairs = list(zip(published.source.tolist(), published.target.tolist(), strict=True))
        springs = self._summarise(
            layout, private, layout.uids[used] + (weights[used] < 1), poses, set(pairs)
        )
        place = {pair: row for row, pair in enumerate(pairs)}
        wanted = zip(ids[springs.source].tolist(), ids[springs.target].tolist(), strict=True)
        before = np.array([place.get(pair, -1) for pair in wanted], np.int64)

        relative = pose.between(poses[springs.source], poses[springs.target])
        steps = _path_steps(springs, poses)
        covariance = blurred_covariance(springs.information, steps)
        integers = to_integers(covariance, steps)
        kept = (before >= 0) & (own.planar == graph.planar)
        kept[kept] = _still_good(
            published[before[kept]], relative[kept], covariance[kept], integers[kept]
        )
        free, new = free_numbers(own.of(Edge)), np.flatnonzero(~kept)
        numbers = [own.numbers[row] if row >= 0 else next(free) for row in before.tolist()]
        made = _edge_items(
            [numbers[row] for row in new],
            ids[springs.source[new]],
            ids[springs.target[new]],
            relative[new],
            integers[new],
            _step(tolerance, covariance[..., 0].size),
        )
        edges = Edges.join([published[before[kept]], read_edges(made, graph.planar)])
        edges = layout.edges_by_row(
            layout.name, edges[np.argsort(np.append(np.flatnonzero(kept), new))]
        )

        changes = offset_changes(private, edges, poses, graph.planar)
        mismatch = float(np.square(changes).sum())
        damping = _DAMPING if mismatch > slow and kept.all() else 1.0
        offsets, edges = _offset_items(numbers, edges, changes, tolerance, damping)
        tree = springs.stiffest_tree(len(ids))[new]
        lone = np.setdiff1d(np.flatnonzero(layout.separators), [springs.source, springs.target])
        dropped = sorted(set(own.numbers).difference(numbers))
        summary_cost = edges.costs(poses[edges.source], poses[edges.target]).sum()
        return Revision(
            spanning=[
                *(made[row] for row in np.flatnonzero(tree)),
                *differences(
                    own, Lone, [Lone(0, id) for id in ids[lone].tolist()], lambda each: each.id
                ),
            ],
            refining=[
                *(made[row] for row in np.flatnonzero(~tree)),
                *withdrawals(Edge, dropped),
                *offsets,
            ],
            edges=edges,
            mismatch=mismatch,
            hidden_cost=float(costs(private, poses).sum() - summary_cost),
            hidden_loops=count_loops(len(ids), private.source, private.target)
            - count_loops(len(ids), edges.source, edges.target)
            - layout.snapshot.exact_loops,
        )

    def _summarise(
        self,
        layout: Layout,
        private: RelativePoses,
        keys: Ints,
        poses: Floats,
        published: set[tuple[int, int]],
    ) -> Springs:
        ids, planar = layout.graph.ids[: len(poses)], layout.graph.planar
        inputs = b"".join(
            [keys.tobytes(), ids.tobytes(), layout.separators.tobytes(), bytes([planar])]
        )
        if self._springs is None or self._springs[0] != inputs:
            if layout.separators.sum() < 2:
                private, keys = private[:0], keys[:0]
            springs = self._eliminator.summarise(
                private, keys, ids, poses, layout.separators, planar, published
            )
            self._springs = inputs, springs
        return self._springs[1]


def _path_steps(springs: Springs, poses: Floats) -> Floats:
    """The length of a step between each edge's ends, or 0 if no private keyframe lies there."""
    gaps, positions = springs.target - springs.source, poses[:, :3, 3]
    driven = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(positions, axis=0), axis=1)))
    chords = np.linalg.norm(positions[springs.target] - positions[springs.source], axis=1)
    # A short path that turns back has no chord to speak of. Its own length is private, so rounded.
    half = (driven[springs.target] - driven[springs.source]) / gaps / 2
    rounded = np.ldexp(0.5 * (half > 0), np.frexp(half)[1])
    return np.asarray((gaps > 1) * np.maximum(chords / gaps, (gaps <= _SHORT_PATH) * rounded))


def _still_good(published: Edges, relative: Floats, covariance: Floats, integers: Ints) -> Mask:
    """`integers` are what would be sent in the place of each."""

    def wrong_by(root: Floats) -> Floats:
        ratios = np.linalg.eigvalsh(root @ covariance @ root.mT)
        return np.asarray(np.maximum(ratios[:, -1], 1 / ratios[:, 0].clip(np.finfo(float).tiny)))

    stale = wrong_by(published.root) > _STALE * wrong_by(root_of(integers, covariance.shape[1]))
    bent = pose.angle(pose.between(published.source_T_target, relative)) > _BENT
    return np.asarray(~stale & ~bent)


def _edge_items(
    numbers: list[int], source: Ints, target: Ints, relative: Floats, integers: Ints, step: float
) -> list[Edge]:
    """Means are rounded to that `step`, in their least deviation."""
    size = 3 if integers.shape[1] == 6 else 6
    turns = np.array(POSE.axes(size == 3)) >= 3
    means, stiffness = pack(relative, size == 3), np.linalg.norm(root_of(integers, size), axis=1)
    coarsest = np.minimum(step / stiffness, np.where(turns, _COARSEST_TURN, np.inf))
    shift, turn = (
        _exponent(coarsest[:, part].min(axis=1), np.abs(means[:, part]).max(axis=1))
        for part in (~turns, turns)
    )
    steps = _steps(means, np.where(turns, turn[:, None], shift[:, None]))
    columns = (each.tolist() for each in (source, target, shift, turn))
    tuples = (map(tuple, each.tolist()) for each in (steps, integers))
    return list(map(Edge, numbers, *columns, *tuples))


def _offset_items(
    numbers: list[int], edges: Edges, changes: Floats, tolerance: float, damping: float
) -> tuple[list[Offset], Edges]:
    """The largest first, until the rest do not matter. And the edges as they then stand."""
    squares = np.square(changes).sum(axis=1)
    if squares.sum() <= tolerance:
        return [], edges
    ascending = np.argsort(squares, kind="stable")
    rows = ascending[np.cumsum(squares[ascending]) > _UNSENT_SHARE * tolerance][::-1]
    wanted = edges.offset[rows] + damping * changes[rows]
    step = _step(tolerance, edges.offset.size)
    exponents = _exponent(np.full(len(rows), step), np.abs(wanted).max(axis=1))
    steps, offsets = _steps(wanted, exponents[:, None]), edges.offset.copy()
    offsets[rows] = np.ldexp(steps, exponents[:, None])
    items = map(
        Offset, [numbers[row] for row in rows], exponents.tolist(), map(tuple, steps.tolist())
    )
    return list(items), replace(edges, offset=offsets)


def _step(tolerance: float, count: int) -> float:
    """In deviations, for so many numbers. Rounding leaves a twelfth of a step's square in each."""
    return float(np.sqrt(12 * _ROUNDED_SHARE * tolerance / max(count, 1)))


def _exponent(step: Floats, largest: Floats) -> Ints:
    """Of the power of two at or below each step, or of the least in which `largest` can be told."""
    exponents = np.floor(np.log2(np.maximum(step, 2 * largest / MAX_STEPS)))
    return np.asarray(exponents.clip(-MAX_EXPONENT, MAX_EXPONENT), np.int64)


def _steps(values: Floats, exponents: Ints) -> Ints:
    return np.asarray(np.rint(np.ldexp(values, -exponents)).clip(-MAX_STEPS, MAX_STEPS), np.int64)
