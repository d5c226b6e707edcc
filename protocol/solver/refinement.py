"""Gauss-Newton steps across the team, none of which raises the cost."""

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.solver.block import Block, Outcome, Solution
from protocol.solver.conjugate import descend
from protocol.solver.layout import Layout
from protocol.solver.linear import pose_system
from protocol.solver.motion import pack, retract, unpack
from protocol.solver.share import own_cost, rounding_cost
from protocol.solver.team import OVERFLOW, Program, Team

TIGHT = 1e-6
"""The share of the cost that a solve may leave."""
MAX_STEPS = 200
_HALVINGS = 12


def refine(
    block: Block,
    team: Team,
    layout: Layout,
    poses: Floats,
    tolerance: float = TIGHT,
    max_steps: int = MAX_STEPS,
) -> Program[Outcome]:
    """Go on from `poses`, whose rows are all received and in the layout's frame, until less than
    `tolerance` of the cost is left to gain. It has "stalled" if `max_steps` come first."""
    team.stage = "poses"
    cost, rounding = yield from team.reduce([own_cost(block, poses), rounding_cost(block, poses)])
    if cost >= OVERFLOW:
        return Outcome("diverged", team.kept or Solution(poses, layout.frame))
    team.kept = Solution(poses, layout.frame, float(cost))
    for _ in range(max_steps):
        if cost <= rounding:
            return Outcome("converged", team.kept)
        negligible = tolerance * cost + rounding
        system = pose_system(block.measurements, poses, block.planar)
        descent = yield from descend(
            block, team, system, layout.free, system.zeros(), 0.1, negligible, team.rounds_left
        )
        before = cost
        for halvings in range(_HALVINGS):
            moved = retract(poses, descent.step / 2**halvings)
            moved, trial = yield from settle(block, team, layout, moved, poses)
            if trial < cost or descent.decrease < negligible:
                break
        if trial < cost:
            poses, cost = moved, trial
            team.kept = Solution(poses, layout.frame, trial)
        team.change = float((before - cost) / before)
        if not descent.finished:
            return Outcome("out of budget", team.kept)
        if descent.decrease < 10 * negligible:
            return Outcome("converged", team.kept)
        if cost == before:
            break
    return Outcome("stalled", team.kept)


def settle(
    block: Block, team: Team, layout: Layout, poses: Floats, before: Floats
) -> Program[tuple[Floats, float]]:
    """Put the floating part back where its anchor was `before`, and sum the cost: one reduction."""
    anchor = layout.anchors & layout.floating
    drift = pack(before[anchor] @ pose.inverse(poses[anchor]), block.planar).sum(axis=0)
    sums = yield from team.reduce(np.append(drift, own_cost(block, poses)))
    poses = poses.copy()
    poses[layout.floating] = unpack(sums[None, :-1]) @ poses[layout.floating]
    poses[anchor] = before[anchor]
    return poses, float(sums[-1])
