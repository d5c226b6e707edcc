"""Marginalises a robot's private poses away, a region at a time, and leaves a sparse graph.

A region is a connected set of private poses with a small boundary. Its marginal on that boundary is
dense, and is sparsified. Private poses on a boundary go in a later pass. A region that has not
changed keeps its edges, so a summary grows at its end.
"""

from collections.abc import Iterator, Set
from dataclasses import dataclass
from hashlib import blake2b
from heapq import heappop, heappush

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.variables import POSE
from protocol.solver.condensed.edges import adjoints
from protocol.solver.condensed.sparsify import laplacian, sparsify, with_held_pose
from protocol.solver.local.components import spanning_forest
from protocol.solver.local.linear import block_matrix

_MOST_BOUNDARY = 48
"""Poses. The work on a region grows as the cube of this, and a smaller one needs more passes."""
_MOST_INSIDE = 512
"""Poses. A longer chain of odometry loses its covariance to rounding."""
_WIDEST = 1e5
"""Times the usual weight, and under it. A marginal of wider ones is lost to rounding, and the
offsets make up for what this changes."""
_DENSE = 128
"""Unknowns up to which a dense solve is faster than a sparse one."""


@dataclass(frozen=True)
class Springs:
    """Edges with no mean yet. Each source is below its target."""

    source: Ints
    target: Ints
    information: Floats
    """In the target's axes."""
    keys: Ints
    """Equal only if made from the same measurements."""

    def __getitem__(self, which: Ints | Mask) -> "Springs":
        return Springs(
            self.source[which], self.target[which], self.information[which], self.keys[which]
        )

    @staticmethod
    def join(parts: list["Springs"]) -> "Springs":
        return Springs(
            *map(np.concatenate, zip(*(vars(each).values() for each in parts), strict=True))
        )

    def stiffest_first(self) -> Ints:
        return np.argsort(-np.linalg.slogdet(self.information)[1], kind="stable")

    def stiffest_tree(self, count: int) -> Mask:
        """Over so many rows. The springs must be `merged`."""
        order = self.stiffest_first()
        chosen = order[spanning_forest(count, self.source[order], self.target[order])]
        return np.isin(np.arange(len(order)), chosen)

    def merged(self) -> "Springs":
        """One for each pair of ends, in order."""
        ordered = self[np.lexsort((self.target, self.source))]
        new = (np.diff(ordered.source, prepend=-1) != 0) | (
            np.diff(ordered.target, prepend=-1) != 0
        )
        first = np.flatnonzero(new)
        sums = (np.add.reduceat(each, first) for each in (ordered.information, ordered.keys))
        return Springs(ordered.source[first], ordered.target[first], *sums)


class Eliminator:
    def __init__(self) -> None:
        self._regions: dict[bytes, Springs] = {}
        """What the last call made of each region, with ends as places on its boundary."""

    def summarise(
        self,
        table: RelativePoses,
        keys: Ints,
        ids: Ints,
        poses: Floats,
        separators: Mask,
        planar: bool,
        published: Set[tuple[int, int]],
    ) -> Springs:
        """Ends are rows, and `ids` ascend. `keys` name the measurements with their weights, and
        `published` pairs of ids are kept where they will do."""
        springs, regions = _springs(table, keys, poses, planar).merged(), {}
        while not (separators[springs.source] & separators[springs.target]).all():
            parts, left = [], np.ones(len(springs.keys), np.bool_)
            for inside, boundary, edges in _regions(springs, separators):
                left[edges] = False
                if len(boundary) < 2:
                    continue
                name = blake2b(
                    springs.keys[edges].tobytes() + ids[boundary].tobytes() + bytes([planar]),
                    digest_size=8,
                ).digest()
                if (made := self._regions.get(name)) is None:
                    names = ids[boundary].tolist()
                    made = _eliminate(
                        springs[edges], inside, boundary, poses, names, published, name
                    )
                regions[name] = made
                parts.append(
                    Springs(
                        boundary[made.source], boundary[made.target], made.information, made.keys
                    )
                )
            springs = Springs.join([springs[left], *parts]).merged()
        self._regions = regions
        return springs


def _springs(table: RelativePoses, keys: Ints, poses: Floats, planar: bool) -> Springs:
    weights = np.square(table.sqrt_information())
    if len(table):
        # A turn is weighed as the shift that it causes one step away.
        units = np.repeat([1.0, np.median(pose.distance(table.source_T_target)) ** 2 or 1.0], 3)
        usual = np.sqrt(np.median(weights / units, axis=0)[[0, 3]].prod())
        weights = (weights / units).clip(usual / _WIDEST, usual * _WIDEST) * units
    weights = weights[:, POSE.axes(planar)]
    source, target = np.sort([table.source, table.target], axis=0)
    to_measured = adjoints(pose.between(poses[table.target], poses[target]), planar)
    return Springs(source, target, to_measured.mT @ (weights[..., None] * to_measured), keys)


def _regions(springs: Springs, separators: Mask) -> Iterator[tuple[Ints, Ints, Ints]]:
    """The rows inside, the rows on the boundary and the edges of regions that do not touch.

    Each grows from its lowest row by its lowest neighbour, so new keyframes leave old ones alone.
    """
    ends = np.concatenate([springs.source, springs.target])
    order = np.argsort(ends, kind="stable")
    starts = np.searchsorted(ends[order], np.arange(len(separators) + 1)).tolist()
    others = np.concatenate([springs.target, springs.source])[order].tolist()
    edges, closed = (order % len(springs.keys)).tolist(), separators.tolist()
    seeds, degrees = np.unique(ends[~separators[ends]], return_counts=True)
    # A pose with many neighbours goes last, when they have become fewer.
    for seed in seeds[np.argsort(degrees > _MOST_BOUNDARY, kind="stable")].tolist():
        inside: set[int] = set()
        boundary, queue, found = {seed}, [seed], set()
        while queue and len(inside) < _MOST_INSIDE:
            if closed[row := heappop(queue)]:
                continue
            new = set(others[starts[row] : starts[row + 1]]) - inside - boundary
            if inside and len(boundary) + len(new) - 1 > _MOST_BOUNDARY:
                continue
            inside.add(row)
            boundary.remove(row)
            boundary |= new
            found.update(edges[starts[row] : starts[row + 1]])
            for each in new:
                heappush(queue, each)
        if inside:
            for row in inside | boundary:
                closed[row] = True
            yield np.array(sorted(inside)), np.array(sorted(boundary)), np.array(sorted(found))


def _eliminate(
    springs: Springs,
    inside: Ints,
    boundary: Ints,
    poses: Floats,
    names: list[int],
    published: Set[tuple[int, int]],
    name: bytes,
) -> Springs:
    rows, planar = np.concatenate([boundary, inside]), springs.information.shape[1] == 3
    order = np.argsort(rows)
    source, target = order[np.searchsorted(rows, [springs.source, springs.target], sorter=order)]
    centre_T_row = pose.between(poses[inside[len(inside) // 2]], poses[rows])
    to_row = adjoints(pose.inverse(centre_T_row[target]), planar)
    information = to_row.mT @ springs.information @ to_row
    if len(boundary) > 2 * _MOST_BOUNDARY:
        source, target, information = _contract(np.minimum(source, target), information)
    else:
        covariance = _marginal(len(rows), len(boundary), source, target, information)
        favoured = np.array([[(one, other) in published for other in names] for one in names])
        source, target, information = sparsify(covariance, favoured)
    to_centre = adjoints(centre_T_row[target], planar)
    keys = np.frombuffer(name, "<i8") + np.arange(len(source))
    return Springs(source, target, to_centre.mT @ information @ to_centre, keys)


def _marginal(count: int, kept: int, source: Ints, target: Ints, information: Floats) -> Floats:
    """The covariance of the first `kept` poses, with the very first held."""
    size = information.shape[1]
    wanted = np.eye((count - 1) * size, (kept - 1) * size)
    if len(wanted) <= _DENSE:
        columns = np.linalg.solve(laplacian(count, source, target, information), wanted)
    else:
        ends = np.stack([source, target], axis=1)
        signs = np.broadcast_to([-np.eye(size), np.eye(size)], (len(ends), 2, size, size))
        weighted = block_matrix(signs @ information[:, None], ends, count)
        matrix = sparse.csc_array((block_matrix(signs, ends, count).T @ weighted)[size:, size:])
        # The options that SuperLU's guide gives for a positive definite matrix.
        columns = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(wanted)
    return with_held_pose(np.asarray(columns[: wanted.shape[1]]), size)


def _contract(neighbours: Ints, information: Floats) -> tuple[Ints, Ints, Floats]:
    """For one pose with too many neighbours, such as an object: each joins the stiffest of them."""
    hub = int(np.argmax(np.linalg.slogdet(information)[1]))
    covariances, others = np.linalg.inv(information), np.arange(len(neighbours)) != hub
    ends = np.sort(np.broadcast_arrays(neighbours[others], neighbours[hub]), axis=0)
    return ends[0], ends[1], np.linalg.inv(covariances[others] + covariances[hub])
