"""The everyday epoch: earlier verdicts stand, and only what is new is tested."""

from dataclasses import dataclass

import numpy as np

from protocol.graph.arrays import Floats, Mask
from protocol.graph.factors.relative_pose import costs
from protocol.solver.block import Block
from protocol.solver.outliers.from_scratch import FROM_SCRATCH_ROUNDS
from protocol.solver.outliers.gnc import STEPS_BEFORE_GATING, GraduatedSolve
from protocol.solver.outliers.joining import check_pairs
from protocol.solver.outliers.own_map import OwnMap
from protocol.solver.outliers.pairwise import Support
from protocol.solver.outliers.scale import GATE, estimate_scale
from protocol.solver.outliers.subset import across, agree, exchange_poses, inner, restrict, widen
from protocol.solver.sweeps.gauge import fix_gauge
from protocol.solver.sweeps.share import shares
from protocol.solver.team import OVERFLOW, Program, Team

TOO_MANY_FOR_GNC = 100
"""New measurements outside the gate. So many suggest that the map is wrong, rather than they."""
FEW = 8
"""So few can all be weighed in at once, and so few loop closures are not worth testing again."""
CLOSURES_GROWTH, _DOUBTS_GROWTH = 1.5, 1.05
"""All is tested again each time these counts grow by such a ratio, which bounds the mean effort."""
_EXACT_COST = 1.0
"""Odometry that only adds a keyframe has no residual. Above this, it has closed a loop."""
_LEAST_FALL = 2
"""Where the budget cuts the test short, a cost that it has divided by this counts as an inlier."""
_ROUNDS_TO_LOOK_FIRST = 3 * FROM_SCRATCH_ROUNDS
"""A smaller budget does not pay for the pairwise check twice."""


@dataclass(frozen=True)
class IncrementalVerdicts:
    accepted: Mask
    doubtful: bool
    """Earlier verdicts may be wrong, or frames may merge: all should be tested again."""


def classify_fresh(block: Block, team: Team, merging: Support) -> Program[IncrementalVerdicts]:
    table, share = block.measurements, shares(block)
    other_frames = {n: b for n, b in block.borders.items() if team.members[n].frame != block.frame}
    same_frame, fixed = ~across(block, other_frames), table.trusted | across(block, block.absent)
    fresh = same_frame & (yield from agree(block, team, block.fresh))
    known_inliers = yield from agree(block, team, fixed | ~(block.fresh | block.rejected))
    known_inliers &= same_frame
    rejected = same_frame & ~known_inliers & ~fresh
    to_test = fresh & (~table.trusted | ~inner(block) | (costs(table, block.poses) > _EXACT_COST))
    testable = ~fixed & same_frame
    counts = share @ np.column_stack([to_test, ~same_frame, rejected, testable & ~fresh, testable])
    sums = yield from team.reduce(np.append(counts, block.regrouped))
    any_to_test, any_other_frame, rejections, closures_before, closures, regrouped = sums
    if not (any_to_test or any_other_frame or regrouped):
        return IncrementalVerdicts(known_inliers, doubtful=False)

    poses = yield from exchange_poses(restrict(block, same_frame), team, block.poses)
    errors = costs(table, poses)
    scale = yield from estimate_scale(block, team, errors, known_inliers & ~fresh)
    inliers = same_frame & (yield from agree(block, team, errors < GATE * scale))
    outside = np.c_[fresh & ~inliers, known_inliers & ~fixed & ~inliers]
    gated_out, strained = yield from team.reduce(share @ outside)
    accepted, doubts = known_inliers | inliers, gated_out
    if 0 < gated_out <= TOO_MANY_FOR_GNC:
        cutoff = OVERFLOW / 2 if gated_out <= FEW else 0.0
        admitted, unsettled = yield from _test_jointly(
            block, team, poses, scale, known_inliers, fresh | inliers, cutoff
        )
        accepted = yield from agree(block, team, admitted)
        doubted = (fresh & ~accepted) | (unsettled & inliers)
        (doubts,) = yield from team.reduce([float(share @ doubted)])
    doubtful = (
        gated_out > TOO_MANY_FOR_GNC
        or (regrouped > 0 and rejections + strained > 0)
        or _has_grown(rejections, rejections + doubts, _DOUBTS_GROWTH)
        or (closures > FEW and _has_grown(closures_before, closures, CLOSURES_GROWTH))
    )
    if any_other_frame and not doubtful:
        doubtful = yield from _may_merge(block, team, accepted, ~same_frame, scale, merging)
    return IncrementalVerdicts(accepted, bool(doubtful))


def _test_jointly(
    block: Block,
    team: Team,
    poses: Floats,
    scale: float,
    known_inliers: Mask,
    new: Mask,
    cutoff: float,
) -> Program[tuple[Mask, Mask]]:
    """What is accepted once the new ones are weighed in, and what of that is outside the gate."""
    tested = known_inliers | new
    subgraph = restrict(block, tested)
    gauge = yield from fix_gauge(subgraph, team)
    gnc = GraduatedSolve(subgraph, team, poses, scale, known_inliers[tested], gauge)
    before = gnc.costs()
    if (yield from gnc.total(gnc.known_inliers & (before > GATE * scale))):
        yield from gnc.step(gnc.inliers(), STEPS_BEFORE_GATING)
    yield from gnc.graduate(np.ones_like(gnc.known_inliers), cutoff)
    accepted = gnc.inliers() | (gnc.cut_short & (gnc.costs() < before / _LEAST_FALL))
    return widen(tested, accepted), widen(tested, accepted & (gnc.costs() > GATE * scale))


def _may_merge(
    block: Block, team: Team, accepted: Mask, unmerged: Mask, scale: float, merging: Support
) -> Program[bool]:
    """The pairwise check on the estimates as they are: far cheaper than testing everything."""
    waiting, mine = restrict(block, unmerged), inner(block)
    sizes = [len(border.measurements) for border in waiting.borders.values()]
    enough = merging <= Support.UNTESTED or waiting.measurements.trusted.any()
    at_once, most = yield from team.reduce([float(enough)], [max(sizes, default=0)])
    if at_once or most < 2:
        return bool(at_once)
    if team.rounds_left < _ROUNDS_TO_LOOK_FIRST:
        return True
    own = OwnMap.of(restrict(block, mine), team.me, accepted[mine], block.poses)
    pairs = yield from check_pairs(waiting, team, own, scale)
    (passed,) = yield from team.reduce([sum(pair.found.support >= merging for pair in pairs)])
    return bool(passed)


def _has_grown(before: float, after: float, ratio: float) -> bool:
    """Whether a power of the ratio lies between the two counts."""
    steps = np.floor(np.log1p(np.maximum([before, after], 0.0)) / np.log(ratio))
    return bool(steps[1] > steps[0])
