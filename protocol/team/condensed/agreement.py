"""Verdicts in a team: of two robots, the lower name has the last word on what they share.

Until its word has come, a robot goes by its own test.
"""

from collections.abc import Iterator

import numpy as np

from protocol.graph.arrays import Mask
from protocol.solver.condensed import verdicts as local
from protocol.solver.condensed.graph import CondensedGraph
from protocol.solver.condensed.slips import strength_of
from protocol.team.condensed.layout import Layout
from protocol.team.gossip.items import Judged
from protocol.team.memory.solved import Verdict, Verdicts

_UNDECIDED = 255


def decided(layout: Layout) -> tuple[Mask, Verdicts]:
    """The measurements on which another robot has had the last word, and its verdicts."""
    verdicts = np.full(len(layout.uids), _UNDECIDED, np.uint8)
    for (lower, higher), between in layout.between.items():
        if lower == layout.name:
            continue
        summary = layout.summaries[lower]
        if summary.head and not summary.head.robust:
            verdicts[between.span] = Verdict.ACCEPTED
        elif given := summary.verdicts.get(higher):
            verdicts[between.span] = [
                given.get(uid, _UNDECIDED) for uid in between.entries["uid"].tolist()
            ]
    return verdicts != _UNDECIDED, verdicts


def as_masks(graph: CondensedGraph, verdicts: Verdicts) -> local.Verdicts:
    trusted = graph.measurements.trusted
    accepted = trusted | np.isin(verdicts, (Verdict.ACCEPTED, Verdict.UNVERIFIED))
    rejected = ~accepted & (verdicts == Verdict.REJECTED)
    strength = strength_of(graph.measurements, trusted & (verdicts == Verdict.SLIPPED))
    return local.Verdicts(accepted, rejected, strength)


def from_masks(layout: Layout, masks: local.Verdicts, flag_unverified: bool) -> Verdicts:
    chosen = [masks.strength < 1, masks.accepted, masks.rejected]
    verdicts = np.select(chosen, [Verdict.SLIPPED, Verdict.ACCEPTED, Verdict.REJECTED]).astype(
        np.uint8
    )
    for which in _bridges(layout, masks.accepted) if flag_unverified else ():
        verdicts[which] = Verdict.UNVERIFIED
    return verdicts


def to_publish(layout: Layout, verdicts: Verdicts) -> Iterator[Judged]:
    for (lower, higher), between in layout.between.items():
        if lower == layout.name:
            tested = ~between.entries["trusted"]
            uids, given = between.entries["uid"][tested], verdicts[between.span][tested]
            yield from (
                Judged(0, higher, *each) for each in zip(uids.tolist(), given.tolist(), strict=True)
            )


def _bridges(layout: Layout, accepted: Mask) -> Iterator[Mask]:
    """The untrusted measurements of two keyframes, where those alone join two groups of robots."""
    graph, table = layout.graph, layout.graph.measurements
    for pair, between in layout.between.items():
        which = np.zeros_like(accepted)
        which[between.span] = accepted[between.span]
        lone = len(np.union1d(table.source[which], table.target[which])) == 2
        if layout.name in pair and lone and not table.trusted[which].any():
            one, other = graph.groups(accepted & ~which)[
                [layout.robots.index(each) for each in pair]
            ]
            if one != other:
                yield which
