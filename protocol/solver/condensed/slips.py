"""Odometry can be wrong too: enough loop closures that agree outvote a step of it.

Rejected closures that all call for the same correction get another trial. The step whose release
would lower the cost most is found as in Baarda's (1968) data snooping. It has slipped if the
truncated cost is then lower, with a price on each slip, and if a front end could err by that much.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask
from protocol.graph.factors.relative_pose import RelativePoses, costs
from protocol.graph.variables import POSE
from protocol.solver.condensed.graph import CondensedGraph
from protocol.solver.local.components import components
from protocol.solver.local.linear import Cholesky
from protocol.solver.outliers.gnc import STEPS_BEFORE_GATING, TOLERANCE
from protocol.solver.outliers.own_map import extent_of
from protocol.solver.outliers.scale import GATE

_SLIPPED_WEIGHT, _MOST_WEIGHT = 1e-4, 0.5
"""A hundred times the deviation: it still joins the two keyframes, and bends nothing else."""
_PRICE = 3.5
"""The least of a slip, in rejected closures. So it takes four to outvote a step."""
FAR_OFF = 10.0
"""Gates. Closures that miss by less are the tail of the noise, and no sign of a slip."""
_FEWEST_VOTES, _FEWEST_KEYFRAMES = 3, 2
"""For a trial: closures, and keyframes at each end. One bad scan can match many others alike."""
_FALSE_GROUPS = 3
"""Groups that no slip could explain are false, so another of their size proves nothing. The size is
that of the least of so many largest, as one or two may be freaks."""
_NEAREST, _AGREEMENT = 8, 0.1
"""Each is compared with so many. Two agree if one's correction leaves this of the other's cost."""
_USUAL_STEPS, _USUAL_RADIANS, _MOST_DEVIATIONS = 2.5, 0.2, 4.0
"""A slip's deviation, in median steps and in angle, and how many it may reach. Scan matching on
the Freiburg 079 log slips by up to 7 steps between two closures, and by up to 0.37 radians."""
_MOST_FAILURES, _MOST_SLIPS_A_TRIAL, _SUSPECTS = 4, 3, 16
"""Bounds on the work. The largest groups are tried first, and each suspect step takes a solve."""
_STRAINED = 0.05
"""Of the most that the voters add to the cost of any step. One with less is not suspect."""
_LEAST_RELIEF = 1 / 3
"""Of the strain that the closures cause. A step that relieves less is not its cause."""


@dataclass(frozen=True)
class Vote:
    accepted: Mask
    strength: Floats
    """Each measurement's weight as an inlier. It is below 1 where odometry has slipped."""
    poses: Floats

    @property
    def weights(self) -> Floats:
        return self.accepted * self.strength


def strength_of(table: RelativePoses, slipped: Mask) -> Floats:
    """The steps of a stretch share the variance of one slip."""
    strength, steps = np.ones(len(table)), table[slipped]
    if len(steps):
        count = int(max(steps.source.max(), steps.target.max())) + 1
        stretch = components(count, steps.source, steps.target)[steps.source]
        strength[slipped] = np.minimum(
            _SLIPPED_WEIGHT * np.bincount(stretch)[stretch], _MOST_WEIGHT
        )
    return strength


def stretches(source: Ints, target: Ints) -> tuple[tuple[int, int], ...]:
    """The first and the last keyframe of each run of these steps."""
    low, high = np.sort([source, target], axis=0)
    return tuple(
        zip(np.setdiff1d(low, high).tolist(), np.setdiff1d(high, low).tolist(), strict=True)
    )


def outvote(graph: CondensedGraph, testable: Mask, vote: Vote, scale: float) -> Vote:
    """With the robot's own steps that have slipped, and the `testable` closures that then pass."""
    table = graph.measurements
    odometry = graph.own & table.trusted & (abs(table.source - table.target) == 1)
    if not odometry.any():
        return vote
    step = float(np.median(pose.distance(table.source_T_target[odometry])))
    if not step:
        return vote
    usual = np.repeat([_USUAL_STEPS * step, _USUAL_RADIANS], 3)
    for _ in range(_MOST_FAILURES):
        if (released := _release_strained(graph, odometry, vote, scale, usual)) is None:
            break
        vote, scale = released
        vote = _solved(graph, _gated(graph, testable, vote, GATE * scale))
    tried, failures, false_size = np.zeros_like(testable), 0, None
    while failures < _MOST_FAILURES:
        far_off = testable & ~vote.accepted & (costs(table, vote.poses) > FAR_OFF * GATE * scale)
        near = _within_reach(graph, vote.poses, usual)
        if not (groups := _groups(table, far_off & near & ~tried, vote.poses)):
            break
        if false_size is None:
            false_groups = _groups(table, far_off & ~near, vote.poses)[:_FALSE_GROUPS]
            false_size = min(map(len, false_groups), default=0)
        if len(groups[0]) <= false_size:
            break
        tried[groups[0]], price = True, max(_PRICE, false_size + 0.5)
        outcome = _trial(graph, testable, odometry, vote, groups[0], GATE * scale, price, usual)
        vote, failures = outcome or vote, failures + (outcome is None)
    return _spread(graph, vote, odometry) if (vote.strength < 1).any() else vote


def _release_strained(
    graph: CondensedGraph, odometry: Mask, vote: Vote, scale: float, usual: Floats
) -> tuple[Vote, float] | None:
    """In a small graph, a slip may pass for noise: it raises the scale until the closures are let
    in. Gives that step released, and the scale, if its strain outlasts the loss of a few."""
    table, cost = graph.measurements, graph.cost(vote.weights, vote.poses)
    if cost < FAR_OFF * GATE:
        return None
    steps, weakened = odometry & (vote.strength == 1), vote
    suspect, relief = _likeliest_slip(graph, vote, costs(table, vote.poses) * steps, usual)
    scale = min(max(scale * (1 - relief / cost), 1.0), scale)
    if relief < FAR_OFF * GATE * max(scale, 1.0):
        return None
    for _ in range(int(_PRICE)):
        strains = costs(table, weakened.poses) * (weakened.accepted & ~table.trusted)
        accepted = weakened.accepted & (np.arange(len(table)) != np.argmax(strains)) | table.trusted
        weakened = _solved(graph, replace(weakened, accepted=accepted))
    _, left = _likeliest_slip(graph, weakened, np.eye(1, len(table), suspect)[0], usual)
    released, plausible = _released(graph, vote, suspect, usual)
    return (released, scale) if plausible and left > GATE * max(scale, 1.0) else None


def _spread(graph: CondensedGraph, vote: Vote, odometry: Mask) -> Vote:
    """Between two closures, any step may be the one that slipped. A wrong guess would move the
    keyframes up to the right one by the whole slip, so all of that stretch gives way alike."""
    table, count = graph.measurements, len(graph.ids)
    closures = table[vote.accepted & ~odometry]
    tied = np.isin(np.arange(count), [closures.source, closures.target])
    stretch = np.cumsum(tied)[np.minimum(table.source, table.target)]
    slipped = odometry & np.isin(stretch, stretch[vote.strength < 1])
    vote = replace(vote, strength=strength_of(table, slipped))
    poses, _ = graph.solve(vote.weights, graph.start(vote.weights, vote.poses), TOLERANCE)
    return replace(vote, poses=poses)


def _within_reach(graph: CondensedGraph, poses: Floats, usual: Floats) -> Mask:
    """The measurements whose error a few slips could cause."""
    table = graph.measurements
    errors = _errors(table, poses)
    angles, reach = pose.angle(errors), 2 * _MOST_DEVIATIONS * usual
    lever = 2 * extent_of(table, poses[graph.owner == 0])
    return np.asarray((angles < reach[3]) & (pose.distance(errors) < reach[0] + angles * lever))


def _groups(table: RelativePoses, rejected: Mask, poses: Floats) -> list[Ints]:
    """Of closures that agree, the largest first."""
    rows, groups = np.flatnonzero(rejected), []
    if len(rows) < _FEWEST_VOTES:
        return []
    table = table[rows]
    here, there = poses[table.source] @ table.source_T_target, poses[table.target]
    # Each correction moves the later row onto the earlier one.
    forward = (table.source < table.target)[:, None, None]
    here, there = np.where(forward, here, there), np.where(forward, there, here)
    ends = np.sort([table.source, table.target], axis=0)
    _, near = KDTree(ends.T).query(ends.T, min(_NEAREST + 1, len(rows)))
    one, other = np.repeat(np.arange(len(rows)), near.shape[1]), near.ravel()
    unmoved = replace(table, source_T_target=pose.identity(len(rows)))[other]
    corrected = unmoved.costs(here[other], (here @ pose.inverse(there))[one] @ there[other])
    agree = corrected < _AGREEMENT * costs(table, poses)[other]
    labels = components(len(rows), one[agree], other[agree])
    for label in np.argsort(-np.bincount(labels), kind="stable"):
        group = labels == label
        if np.unique(ends[:, group], axis=1).shape[1] < _FEWEST_VOTES:
            break
        if min(len(np.unique(each[group])) for each in ends) >= _FEWEST_KEYFRAMES:
            groups.append(rows[group])
    return groups


def _trial(
    graph: CondensedGraph,
    testable: Mask,
    odometry: Mask,
    before: Vote,
    voters: Ints,
    gate: float,
    price: float,
    usual: Floats,
) -> Vote | None:
    table = graph.measurements

    def truncated_cost(vote: Vote) -> float:
        rejected = np.count_nonzero(testable & ~vote.accepted)
        return graph.cost(vote.weights, vote.poses) + gate * (
            rejected + price * np.count_nonzero(vote.strength < 1)
        )

    on_trial = before.accepted.copy()
    on_trial[voters] = True
    vote, best = _solved(graph, replace(before, accepted=on_trial)), before
    for _ in range(_MOST_SLIPS_A_TRIAL):
        strain = graph.cost(vote.weights, vote.poses) - graph.cost(before.weights, before.poses)
        added = costs(table, vote.poses) - costs(table, before.poses)
        suspect, relief = _likeliest_slip(
            graph, vote, added * odometry * (vote.strength == 1), usual
        )
        if relief < max(_LEAST_RELIEF * strain, gate):
            break
        vote, plausible = _released(graph, vote, suspect, usual)
        outcome = vote
        for _ in range(2):  # The closures that the first pass lets in may bring more within reach.
            outcome = _solved(graph, _gated(graph, testable, outcome, gate))
        if plausible and truncated_cost(outcome) < truncated_cost(best):
            best = outcome
    return None if best is before else best


def _released(graph: CondensedGraph, vote: Vote, step: int, usual: Floats) -> tuple[Vote, bool]:
    """Solved with that step next to free, and whether a front end could have made such slips."""
    strength = vote.strength.copy()
    strength[step] = _SLIPPED_WEIGHT
    vote = _solved(graph, replace(vote, strength=strength))
    errors = _errors(graph.measurements[strength < 1], vote.poses)
    most = max((pose.distance(errors) / usual[0]).max(), (pose.angle(errors) / usual[3]).max())
    return vote, most < _MOST_DEVIATIONS


def _solved(graph: CondensedGraph, vote: Vote) -> Vote:
    poses, _ = graph.solve(vote.weights, vote.poses, TOLERANCE, STEPS_BEFORE_GATING)
    return replace(vote, poses=poses)


def _gated(graph: CondensedGraph, testable: Mask, vote: Vote, gate: float) -> Vote:
    table = graph.measurements
    return replace(vote, accepted=table.trusted | (testable & (costs(table, vote.poses) < gate)))


def _likeliest_slip(
    graph: CondensedGraph, vote: Vote, strains: Floats, usual: Floats
) -> tuple[int, float]:
    """The step, and by how much the cost falls if its deviations grow by the `usual` slip's:
    docs/method.md, eq. 20."""
    table, axes = graph.measurements, POSE.axes(graph.planar)
    strained = np.flatnonzero(strains > _STRAINED * strains.max(initial=0.0))
    if not len(strained):
        return 0, 0.0
    # All steps of a long stretch are strained alike, so some are taken from all along it.
    most = strained[np.argsort(-strains[strained], kind="stable")[:_SUSPECTS]]
    suspects = np.union1d(most, strained[:: 1 + len(strained) // (2 * _SUSPECTS)])
    system, free = graph.system(vote.weights, vote.poses)
    factor, reliefs = Cholesky(system, free), []
    slack = 1 / np.square(table.sqrt_information()[suspects] * usual + 1e-6)[:, axes]
    for row, looseness in zip(np.cumsum(vote.accepted)[suspects] - 1, slack, strict=True):
        force = np.zeros((system.rows, len(axes), len(axes)))
        force[system.ends[row]] = system.jacobians[row].mT
        leverage = (system.jacobians[row] @ factor.solve(force)[system.ends[row]]).sum(axis=0)
        error = system.errors[row, :, 0]
        reliefs.append(error @ np.linalg.solve(np.diag(1 + looseness) - leverage, error))
    return int(suspects[np.argmax(reliefs)]), float(max(reliefs))


def _errors(table: RelativePoses, poses: Floats) -> Floats:
    return pose.between(poses[table.source] @ table.source_T_target, poses[table.target])
