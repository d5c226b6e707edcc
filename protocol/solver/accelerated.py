"""The default method: the paper's two stages by conjugate gradients, then on to the optimum."""

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.solver.block import Block, Outcome, Solution
from protocol.solver.conjugate import descend
from protocol.solver.flagged import at_origin, flagged_solve, place
from protocol.solver.layout import Layout, survey
from protocol.solver.linear import paper_pose_system, rotation_system
from protocol.solver.motion import project, relax, retract
from protocol.solver.refinement import TIGHT, refine, settle
from protocol.solver.share import own_cost
from protocol.solver.team import Program, Team

_SAFE_ANGLE = 0.5
"""Radians. Past this error in a fresh measurement, a warm start may wind a loop the wrong way."""


def solve(block: Block, team: Team, tolerance: float = TIGHT) -> Program[Outcome]:
    if team.rounds_left < 1:
        unchanged = Solution(block.poses, block.frame, apart=frozenset(block.borders))
        return Outcome("out of budget", unchanged)
    layout = yield from survey(block, team)
    poses = yield from place(block, team, layout)
    cost, surprise = yield from team.reduce([own_cost(block, poses)], [_surprise(block, poses)])
    warm = any(member.solved for member in team.members.values()) and surprise < _SAFE_ANGLE
    if not warm and team.rounds_left >= 2:
        anew, cost_anew = yield from start_anew(block, team, layout, poses)
        poses = anew if cost_anew < cost else poses
    return (yield from refine(block, team, layout, poses, tolerance))


def start_anew(
    block: Block, team: Team, layout: Layout, poses: Floats
) -> Program[tuple[Floats, float]]:
    """The two stages, and their cost. Of `poses`, only anchors and absent rows count."""
    table, planar = block.measurements, block.planar
    team.stage, relaxed = "rotations", relax(poses, planar)
    system = rotation_system(table, len(poses), planar)
    yield from flagged_solve(block, team, layout, system, relaxed)
    rounds = np.floor((team.rounds_left - 1) / 2)
    descent = yield from descend(block, team, system, layout.unpinned, relaxed, 0.01, 0.0, rounds)

    team.stage, start = "poses", at_origin(project(relaxed + descent.step), poses, layout)
    system = paper_pose_system(table, start, planar)
    steps = system.zeros()
    yield from flagged_solve(block, team, layout, system, steps)
    descent = yield from descend(block, team, system, layout.free, steps, 0.1, 0, team.rounds_left)
    anew = retract(start, steps + descent.step, screw=False)
    return (yield from settle(block, team, layout, anew, poses))


def _surprise(block: Block, poses: Floats) -> float:
    fresh = block.measurements[block.fresh]
    errors = pose.between(poses[fresh.source] @ fresh.source_T_target, poses[fresh.target])
    return float(pose.angle(errors).max(initial=0.0))
