"""Inexact Gauss-Newton across the team, with a backtracking line search: no step raises the cost.

The step and its retraction are eq. 4 and 5 of docs/method.md.
"""

from dataclasses import replace

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.pose import retract
from protocol.solver.block import Block, Outcome, Solution
from protocol.solver.local.linear import pose_system
from protocol.solver.local.motion import pack, unpack
from protocol.solver.sweeps.conjugate import Descent, Goal, descend, leniency
from protocol.solver.sweeps.gauge import GaugeAndOrder
from protocol.solver.sweeps.share import own_cost, rounding_cost
from protocol.solver.team import OVERFLOW, Program, Team

TOLERANCE = 1e-5
"""The share of the cost that a solve may leave. Each further digit costs rounds."""
STEP_SHARE = 0.03
"""The share of a step's gain that its linear solve may leave. It trades rounds for steps."""
_MAX_STEPS, _MAX_ROUNDS = 200, 5000
"""Backstops, well above what the standard graphs take, so that a solve that crawls still ends."""
_HALVINGS = 12
"""Tries of the line search, at a reduction each. The last is 1/2048 of the step."""
_PATIENCE = 500
"""Rounds, after which a solve may leave more. It seldom saves any (docs/solver-rules.md), but
released daemons stop by it, and all must stop together."""


def refine(
    block: Block,
    team: Team,
    gauge: GaugeAndOrder,
    poses: Floats,
    tolerance: float = TOLERANCE,
    max_steps: int = _MAX_STEPS,
    probe: float = 1.0,
) -> Program[Outcome]:
    """Go on from `poses`, whose rows are all received and in the gauge's frame, until less than
    `tolerance` of the cost is left to gain. It has "stalled" if `max_steps` come first.

    The errors of a warm start are mostly stiff. They tune the coupling so high that it hides the
    soft ones, which cost little and move the map far. So it ends only after a step at a coupling
    of `probe` or less.
    """
    team.stage, began = "poses", team.rounds
    sums = yield from team.reduce([own_cost(block, poses), rounding_cost(block, poses)])
    cost, rounding = map(float, sums)
    if cost >= OVERFLOW:
        return Outcome("diverged", team.kept or Solution(poses, gauge.frame))
    team.kept = kept = Solution(poses, gauge.frame, cost, component=gauge.component)
    for _ in range(max_steps):
        if cost <= rounding:
            return Outcome("converged", kept)
        negligible, coupling = tolerance * cost + rounding, team.tuning.coupling
        system = pose_system(block.measurements, poses, block.planar)
        descent = Descent(system, gauge.free, system.zeros())
        yield from descend(block, team, descent, Goal(STEP_SHARE, negligible, team.rounds_left))
        for halvings in range(_HALVINGS):
            moved = retract(poses, descent.step / 2**halvings)
            moved, moved_cost = yield from restore_gauge(block, team, gauge, moved, poses)
            if moved_cost < cost or descent.decrease < negligible:
                break
        gain = max(cost - moved_cost, 0.0)
        team.change = gain / cost
        if gain:
            poses, cost = moved, moved_cost
            team.kept = kept = Solution(poses, gauge.frame, cost, component=gauge.component)
        if descent.out_of_budget:
            return Outcome("out of budget", kept)
        # What a step leaves is its solve's share, and what its linear model got wrong.
        left = max(STEP_SHARE * descent.decrease, abs(descent.decrease - gain))
        # A linear solve that ran out of rounds may have left far more than its share.
        lenient = leniency(team.rounds - began, _PATIENCE) if descent.met_goal else 1.0
        if left < negligible * lenient:
            if coupling <= probe:
                return Outcome("converged", kept)
            team.tuning = replace(team.tuning, coupling=min(team.tuning.coupling, probe))
            probe = 1.0
        elif not gain or team.rounds - began > _MAX_ROUNDS:
            break
    return Outcome("stalled", kept)


def restore_gauge(
    block: Block, team: Team, gauge: GaugeAndOrder, poses: Floats, before: Floats
) -> Program[tuple[Floats, float]]:
    """Move the floating component's anchor back to `before`, and sum the cost: one reduction."""
    anchor = gauge.anchors & gauge.floating
    drift = pack(before[anchor] @ pose.inverse(poses[anchor]), block.planar).sum(axis=0)
    sums = yield from team.reduce(np.append(drift, own_cost(block, poses)))
    poses = poses.copy()
    poses[gauge.floating] = unpack(sums[None, :-1]) @ poses[gauge.floating]
    poses[anchor] = before[anchor]
    return poses, float(sums[-1])
