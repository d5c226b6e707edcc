"""Verdicts from scratch: own maps, then pairwise consistency, then the whole team's joint test.

Absent robots take no part, for what was last heard of them may be the very thing that is wrong.
"""

from dataclasses import replace

import numpy as np

from protocol.graph.arrays import Floats, Mask
from protocol.graph.factors.relative_pose import costs
from protocol.solver.block import Block
from protocol.solver.outliers.gnc import GraduatedSolve, Graduation
from protocol.solver.outliers.joining import check_pairs, grow_forest
from protocol.solver.outliers.noise_checks import is_only_noisy, readmit_heavy_tail
from protocol.solver.outliers.own_map import build_own_map
from protocol.solver.outliers.pairwise import Support
from protocol.solver.outliers.scale import GATE, estimate_scale
from protocol.solver.outliers.subset import agree, exchange_poses, inner, restrict, widen
from protocol.solver.sweeps.flagged import align_frames
from protocol.solver.sweeps.gauge import fix_gauge
from protocol.solver.team import Program, Team

FROM_SCRATCH_ROUNDS = 6
"""The least budget for this: the pairwise check, with the fewest draws, then two more rounds."""
HOPELESS = 4 * GATE
"""A loop closure this far from closing, in the robot's own map, cannot close in a stiffer one."""


def classify_all(block: Block, team: Team, earlier: Mask, merging: Support) -> Program[Mask]:
    """The accepted measurements. Those that cannot be tested keep their `earlier` verdict."""
    mine = inner(block)
    own = build_own_map(restrict(block, mine), team.me)
    own_costs = costs(own.block.measurements, own.poses)
    scale = yield from estimate_scale(own.block, team, own_costs, own.accepted)
    pairs = yield from check_pairs(block, team, own, scale)
    (pinned,) = yield from team.reduce([len(block.absent)])
    forest = yield from grow_forest(block, team, pairs, merging, pinned > 0)
    scale = max(scale, forest.scale)

    seeds = yield from agree(block, team, forest.seeds | widen(mine, own.accepted))
    mahalanobis = own.mahalanobis()
    testable = yield from agree(block, team, forest.inside | mine)
    tested = testable & ~widen(mine, mahalanobis >= HOPELESS * max(scale, 1.0))
    likely = yield from agree(
        block, team, forest.consistent | widen(mine, mahalanobis < GATE * scale)
    )
    poses = yield from _assemble(restrict(replace(block, poses=own.poses), seeds), team)
    del own  # Its draws would add to the peak of memory.

    block = replace(block, poses=poses)
    accepted = widen(
        tested, (yield from _test_jointly(restrict(block, tested), team, scale, likely[tested]))
    )
    if (yield from is_only_noisy(block, team, testable, accepted)):
        accepted = testable
    return (yield from agree(block, team, np.where(testable, accepted, earlier)))


def _test_jointly(subgraph: Block, team: Team, scale: float, likely: Mask) -> Program[Mask]:
    gauge = yield from fix_gauge(subgraph, team)
    poses = yield from exchange_poses(subgraph, team, subgraph.poses)
    gnc = GraduatedSolve(subgraph, team, poses, scale, subgraph.measurements.trusted, gauge)
    return (yield from weigh_in(gnc, likely))


def weigh_in(gnc: Graduation, likely: Mask) -> Program[Mask]:
    """The accepted measurements. The `likely` go first, and pass if the budget cuts this short."""
    everything = np.ones_like(likely)
    yield from gnc.solve_truncated(everything)
    yield from gnc.graduate(likely)
    yield from gnc.graduate(~likely)
    accepted = yield from gnc.solve_truncated(everything)
    if gnc.cut_short:
        return accepted | likely
    return (yield from readmit_heavy_tail(gnc, accepted))


def _assemble(seeded: Block, team: Team) -> Program[Floats]:
    """Every piece moved rigidly to where the seeds put it, whatever frame it was in."""
    gauge = yield from fix_gauge(seeded, team)
    return (yield from align_frames(replace(seeded, frame=""), team, gauge))
