"""Marginal covariances of an estimate, carried as draws from its Gaussian.

A draw is an error of all rows together. Differences of draws give the covariance between any two
rows, in memory that grows with the rows alone. Draws have the shape (rows, draws, 6): a shift and a
turn about the frame's origin.
"""

from collections.abc import Callable

import numpy as np

from protocol.graph.arrays import Floats, Mask
from protocol.graph.variables import POSE
from protocol.solver.local.linear import Cholesky, System

DRAWS = 32  # Each costs a solve and bytes; a variance is then good to a quarter.


def draw_errors(
    system: System, poses: Floats, free: Mask, planar: bool, normal: Callable[[int], Floats]
) -> Floats:
    """Draws for the estimate that these measurements give: solve for noise as they state it."""
    factor = Cholesky(system, free)
    draws = np.zeros((len(poses), DRAWS, 6))
    for index in range(DRAWS):  # One at a time, to spare memory.
        noise = system.jacobian.T @ normal(system.jacobian.shape[0])
        step = np.zeros((len(poses), 1, 6))
        step[:, 0, POSE.axes(planar)] = factor.solve(noise.reshape(len(poses), system.size, 1))[
            ..., 0
        ]
        draws[:, index] = about(step, -poses[:, :3, 3])[:, 0]
    return draws


def about(draws: Floats, points: Floats) -> Floats:
    """The same small motions, as a shift and a turn about the points."""
    moved = draws.copy()
    moved[..., :3] += np.cross(draws[..., 3:], points[:, None])
    return moved
