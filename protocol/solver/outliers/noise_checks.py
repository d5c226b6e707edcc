"""Two checks for clean graphs whose noise is unlike what the gate assumes. Both are heuristics."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Mask
from protocol.solver.block import Block
from protocol.solver.outliers.clusters import cluster_weights
from protocol.solver.outliers.gnc import STEPS_BEFORE_GATING, Graduation
from protocol.solver.outliers.scale import GATE
from protocol.solver.outliers.subset import inner, restrict
from protocol.solver.sweeps.accelerated import chordal_initialisation
from protocol.solver.sweeps.gauge import fix_gauge
from protocol.solver.sweeps.quantise import nearest_power
from protocol.solver.sweeps.refinement import refine
from protocol.solver.sweeps.share import shares
from protocol.solver.team import Program, Team

_FEWEST_IN_A_TAIL, _NEAR_SHARE = 5, 0.1
"""A count and a share of the rejected. Fewer near ones may be chance, and not worth the rounds."""
_MOST_COST_GROWTH = 6.0
"""A tail that multiplies the cost by more is bending the map. Empirical."""
_FEWEST_FOR_NOISE, _ROWS_A_CLOSURE = 50, 2
"""A smaller or sparser graph can bend to satisfy outliers, so its small residuals prove nothing."""
_CLOSURES_AN_INLIER = 5
"""Where more than one in this many pass, the gate works on this graph, and its verdicts stand."""
_MOST_OWN_CLUSTERS = 100
"""Each one adds fill-in to the Cholesky factorisation."""
ROUGH_TOLERANCE, ROUGH_STEPS = 1e-2, 5
"""A rough solve will do: its residuals are compared with a length rounded to a power of two."""
_SMALL_ERROR = 0.3
"""Of a measurement's length. At half, no clean graph of wild rotations is saved; at double,
outliers among them get in (docs/solver-rules.md)."""
_LONGEST = 2.0
"""In steps of odometry. Outliers claim great lengths, beside which any error looks small."""


def readmit_heavy_tail(gnc: Graduation, accepted: Mask) -> Program[Mask]:
    """Where most measurements are far better than stated, the few that are only as good as stated
    look like outliers. Outliers that near are rare, so these return if they outnumber the rest."""
    if gnc.scale >= 1:
        return accepted
    errors = gnc.costs()
    near = yield from gnc.total(~accepted & (errors < GATE))
    rejected = yield from gnc.total(~accepted)
    if near < _FEWEST_IN_A_TAIL or near < _NEAR_SHARE * rejected:
        return accepted
    as_stated = replace(gnc, scale=1.0)
    yield from as_stated.graduate(np.ones_like(accepted))
    readmitted = as_stated.inliers()
    yield from as_stated.step(readmitted, STEPS_BEFORE_GATING)
    before = yield from gnc.total(errors * accepted)
    after = yield from gnc.total(as_stated.costs() * readmitted)
    outnumber = (yield from gnc.total(~readmitted)) < rejected / 2
    convincing = outnumber and after < _MOST_COST_GROWTH * before and not as_stated.cut_short
    return readmitted if convincing else accepted


def _least_squares(block: Block, team: Team) -> Program[Floats]:
    gauge = yield from fix_gauge(block, team)
    poses, _ = yield from chordal_initialisation(block, team, gauge, block.poses)
    outcome = yield from refine(block, team, gauge, poses, ROUGH_TOLERANCE, ROUGH_STEPS)
    return outcome.solution.poses


def is_only_noisy(
    block: Block,
    team: Team,
    tested: Mask,
    accepted: Mask,
    least_squares: Callable[[Block, Team], Program[Floats]] = _least_squares,
) -> Program[bool]:
    """Whether nearly all was rejected for a drift too wild to test. Then least squares from a cold
    start leaves small errors, on a graph with too many loops for outliers to hide in."""
    share, untrusted = shares(block), tested & ~block.measurements.trusted
    clusters = cluster_weights(block, untrusted & inner(block)).sum()
    counts = np.array([share @ untrusted, share @ (untrusted & accepted), block.own])
    closures, passed, rows, clusters = yield from team.reduce(counts, [clusters])
    dense = closures > max(_FEWEST_FOR_NOISE, rows / _ROWS_A_CLOSURE)
    gate_works = passed > closures / _CLOSURES_AN_INLIER
    if not dense or gate_works or clusters > _MOST_OWN_CLUSTERS or team.rounds_left < 2:
        return False
    whole = restrict(block, tested)
    table, poses = whole.measurements, (yield from least_squares(whole, team))
    errors = pose.between(poses[table.source] @ table.source_T_target, poses[table.target])
    squares = np.square([pose.distance(errors), pose.distance(table.source_T_target)])
    if table.trusted.any():
        squares[1] = np.minimum(squares[1], _LONGEST**2 * squares[1, table.trusted].mean())
    error, length = squares @ shares(whole)
    error, length = yield from team.reduce([error, nearest_power(length)])
    return bool(error < _SMALL_ERROR**2 * length)
