"""How noisy the measurements really are. A scale of 1 means as noisy as their weights state."""

import numpy as np

from protocol.graph.arrays import Floats, Mask
from protocol.solver.block import Block
from protocol.solver.sweeps.share import shares
from protocol.solver.team import Program, Team

GATE = 50.0
"""The Mahalanobis gate: the cost, at scale 1, past which a measurement is an outlier. Gaussian
noise in 3D passes it once in 200 million times; real noise has far heavier tails."""
NEAR_ZERO = 1e-300
"""Stands in for a divisor of zero."""

_CLIP = 15.0
"""Times the scale. It cuts 2% of Gaussian costs in 3D, and bounds what one outlier adds."""
_PRIOR_LOOPS = 5
"""The stated noise counts as this many loops, so that the first few cannot set the scale."""
_SLACK, _MOST_SLACK = 10, 2.5
"""A margin on the estimate, which shrinks as its standard error does. Empirical: a wider one loses
fewer inliers, and lets in more outliers."""
_LADDER = 4.0 ** np.arange(-7, 13)
"""The scales that are summed, from 6e-5 to 2e7. Each is one scalar of the reduction."""
_ITERATIONS = 20
"""Of the fixed point. They send nothing, so a generous count needs no test of convergence."""


def freedom(planar: bool) -> int:
    return 3 if planar else 6


def with_margin(found: float, loops: float = 1.0) -> float:
    """The scale to gate by. It takes many loops to believe in less noise than is stated."""
    slack = min(1 + _SLACK / max(loops, 1.0) ** 0.5, _MOST_SLACK)
    return max(found, min(slack * found, 1.0))


def estimate_scale(
    block: Block, team: Team, costs: Floats, accepted: Mask, more: tuple[float, int] = (0.0, 0)
) -> Program[float]:
    """The reduced chi-square of the accepted measurements, winsorised: docs/method.md, eq. 13.

    Each cost is clipped at a multiple of the result. One reduction sums them for a ladder of clips.
    `more` is the cost and the count of loops that the block's measurements leave out.
    """
    table, share = block.measurements, shares(block)[accepted]
    clipped = [share @ np.minimum(costs[accepted], _CLIP * rung) + more[0] for rung in _LADDER]
    tied = np.union1d(table.source[accepted], table.target[accepted])
    spare = share.sum() - np.count_nonzero(tied < block.own) + more[1] - block.exact_loops
    sums = yield from team.reduce(np.append(clipped, spare))
    loops, size = max(sums[-1] + 1, 0.0), freedom(block.planar)
    scale = 1.0
    for _ in range(_ITERATIONS):
        cost = np.interp(scale, _LADDER, sums[:-1]) if loops else 0.0
        found = (cost / size + _PRIOR_LOOPS) / (loops + _PRIOR_LOOPS)
        scale = with_margin(found, loops)
    return float(scale)
