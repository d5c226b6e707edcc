"""Conjugate gradients across the team."""

from dataclasses import dataclass

import numpy as np

from protocol.graph.arrays import Floats, Mask
from protocol.solver.block import Block
from protocol.solver.linear import Factor, System
from protocol.solver.team import OVERFLOW, Program, Team

MAX_ITERATIONS = 1000


@dataclass(frozen=True)
class Descent:
    step: Floats
    """At every row: the neighbours' separators too."""
    decrease: float
    """Of the linear system's cost."""
    finished: bool
    """False if the budget cut it short."""


def descend(
    block: Block,
    team: Team,
    system: System,
    free: Mask,
    start: Floats,
    share: float,
    negligible: float,
    rounds: float,
) -> Program[Descent]:
    """Stop when what is left to gain seems under `share` of the gain so far, or `negligible`."""
    factor, mask = Factor(system, free), free[:, None, None]
    residual = system.residual(start) * mask
    step, direction, pushed = system.zeros(), system.zeros(), system.zeros()
    gains: list[float] = []
    curvature = 0.0
    while len(gains) < min(rounds, MAX_ITERATIONS):
        guess = factor.solve(residual)
        yield from team.exchange(block.borders, guess)
        product = system.times(guess) * mask
        sums = [np.vdot(guess, residual), np.vdot(guess, product), np.vdot(guess, pushed)]
        fit, own_curvature, overlap = yield from team.reduce(np.array(sums))
        beta = -overlap / curvature if gains else 0.0
        curvature = own_curvature + beta * overlap
        if not (0 < fit < OVERFLOW and 0 < curvature < OVERFLOW):
            return Descent(step, sum(gains), True)
        direction, pushed = guess + beta * direction, product + beta * pushed
        step += fit / curvature * direction
        residual -= fit / curvature * pushed
        gains.append(float(fit * (fit / curvature)))
        to_come = len(gains) * np.mean(gains[-3:])
        if to_come < max(share * sum(gains), negligible) or gains[-1] < 1e-8 * gains[0]:
            return Descent(step, sum(gains), True)
    return Descent(step, sum(gains), len(gains) == MAX_ITERATIONS)
