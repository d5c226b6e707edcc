"""Verdicts on the measurements of a condensed graph, reached by one robot with no messages."""

from dataclasses import dataclass, replace

import numpy as np

from protocol.graph.arrays import Floats, Mask
from protocol.graph.factors.relative_pose import costs
from protocol.solver.block import Block
from protocol.solver.condensed.graph import CondensedGraph
from protocol.solver.condensed.joining import grow_forest
from protocol.solver.condensed.joint_test import JointTest, as_block
from protocol.solver.condensed.slips import FAR_OFF, Vote, outvote
from protocol.solver.outliers.from_scratch import HOPELESS, weigh_in
from protocol.solver.outliers.gnc import STEPS_BEFORE_GATING, TOLERANCE
from protocol.solver.outliers.incremental import CLOSURES_GROWTH, FEW, TOO_MANY_FOR_GNC
from protocol.solver.outliers.noise_checks import ROUGH_STEPS, ROUGH_TOLERANCE, is_only_noisy
from protocol.solver.outliers.own_map import build_own_map
from protocol.solver.outliers.pairwise import Support
from protocol.solver.outliers.scale import GATE
from protocol.solver.outliers.subset import widen
from protocol.solver.team import OVERFLOW, Program, Team, run_alone

_TAKE_BACK = 0.5
"""Of the gate, within which a rejected measurement returns. Each at the gate would cost a round."""
_DOUBTS_GROWTH, _DOUBTS_GROWTH_AT_REST = 1.2, 1.02
"""All is tested again when the measurements outside the gate have grown by this ratio. Once input
has paused there is time for it, and no later input may come to set it off."""


@dataclass(frozen=True)
class Verdicts:
    """Masks over the measurements. One that is neither accepted nor rejected waits."""

    accepted: Mask
    rejected: Mask
    strength: Floats
    """The weight as an inlier. It is below 1 where the robot's own odometry has slipped."""

    @property
    def weights(self) -> Floats:
        return self.accepted * self.strength

    def where(self, which: Mask, others: "Verdicts") -> "Verdicts":
        """These verdicts on those measurements, and the `others` on the rest."""
        pairs = zip(vars(self).values(), vars(others).values(), strict=True)
        return Verdicts(*(np.where(which, *pair) for pair in pairs))


class Judge:
    """Earlier verdicts stand and only what is new is tested, until there is cause to test all."""

    def __init__(self, name: str, merging: Support) -> None:
        self.scale = 1.0
        """Of the noise, when all was last tested."""
        self._name, self._merging = name, merging
        # As they were when all was last tested. Only growth counts, so the tests come to an end.
        self._closures = self._doubts = self._corrections = self._rechecked = 0

    def judge(
        self,
        graph: CondensedGraph,
        earlier: Verdicts,
        fixed: Mask,
        poses: Floats,
        corrections: int,
        at_rest: bool,
    ) -> tuple[Verdicts, Floats]:
        """The verdicts, and poses to go on from.

        `poses` suit the `earlier` verdicts. The `fixed` of those are other robots' to change.
        `corrections` counts the faults that other robots have found in their own graphs: verdicts
        that were reached with their earlier summaries may be wrong.
        """
        closures = int(np.count_nonzero(~graph.measurements.trusted))
        if not closures:
            return earlier, poses
        grown = closures > FEW and closures >= CLOSURES_GROWTH * self._closures
        if self._closures and not grown and corrections <= self._corrections:
            growth = _DOUBTS_GROWTH_AT_REST if at_rest else _DOUBTS_GROWTH
            tested = self._test_new(graph, earlier, fixed, poses, growth)
            if tested is not None:
                return tested
        verdicts, poses = self._test_all(graph, earlier, poses)
        self._closures, self._corrections = closures, max(corrections, self._corrections)
        self._doubts = max(self._doubts, int(verdicts.rejected.sum()))
        agreed = earlier.where(fixed, verdicts)
        if not np.array_equal(agreed.accepted, verdicts.accepted):
            poses = graph.start(agreed.weights, poses, np.ones(len(poses), np.bool_))
        return agreed, poses

    def overturns(self, graph: CondensedGraph, earlier: Mask, now: Mask, poses: Floats) -> bool:
        """Whether a closure of the robot's own was accepted, and is now far from closing."""
        dropped = graph.measurements[graph.own & earlier & ~now]
        return bool((costs(dropped, poses) > FAR_OFF * GATE * self.scale).any())

    def _test_new(
        self, graph: CondensedGraph, earlier: Verdicts, fixed: Mask, poses: Floats, growth: float
    ) -> tuple[Verdicts, Floats] | None:
        """None if the earlier verdicts may be wrong, or if components can join."""
        table, strength = graph.measurements, earlier.strength
        component = graph.components(earlier.accepted)
        inside = graph.own | (component[table.source] == component[table.target])
        waiting, ends = ~earlier.accepted & ~earlier.rejected & ~fixed, [table.source, table.target]
        # A closure between two pieces of the robot's own: they may lie any way round to each other.
        pieces = (np.bincount(component)[component[ends]] > 1).all(axis=0)
        if (waiting & graph.own & pieces & np.not_equal(*component[ends])).any():
            return None
        test = JointTest.of(graph, inside, strength, poses, 1.0, earlier.accepted)
        run_alone(test.step(test.known_inliers, STEPS_BEFORE_GATING))
        test.scale = run_alone(test.scale_of(test.known_inliers))
        if (waiting & ~inside).any():
            ours = replace(graph, measurements=table[inside | waiting])
            weights, merged = earlier.weights[inside | waiting], earlier.accepted[inside | waiting]
            if grow_forest(
                ours, weights, test.poses, test.scale, merged, self._merging
            ).seeds.any():
                return None
        open_to_us = earlier.accepted | ~fixed
        test = JointTest.of(
            graph, inside & open_to_us, strength, test.poses, test.scale, earlier.accepted
        )
        new = waiting[inside & open_to_us]
        if (outside := np.count_nonzero(new & ~test.inliers())) > TOO_MANY_FOR_GNC:
            return None
        run_alone(test.graduate(new, OVERFLOW / 2 if 0 < outside <= FEW else 0.0))
        clear = test.known_inliers | new | (test.costs() < _TAKE_BACK * GATE * test.scale)
        accepted = widen(inside & open_to_us, test.inliers() & clear)
        rejected = ~accepted & (earlier.rejected | (waiting & inside))
        # If any return, a corrected summary still had some of its bend when all was tested.
        if (accepted & earlier.rejected).any() and self._rechecked < self._corrections:
            self._rechecked = self._corrections
            return None
        strained = (
            (test.costs() > GATE * test.scale)
            & test.known_inliers
            & ~test.block.measurements.trusted
        )
        if (doubts := int(rejected.sum() + strained.sum())) > growth * self._doubts:
            self._doubts = doubts
            return None
        return Verdicts(accepted, rejected, earlier.strength), test.poses

    def _test_all(
        self, graph: CondensedGraph, earlier: Verdicts, poses: Floats
    ) -> tuple[Verdicts, Floats]:
        """As `outliers.from_scratch` does: own maps, the pairwise check, and the joint test."""
        table, mine, own_rows = graph.measurements, graph.own, graph.owner == 0
        block = as_block(graph, poses)
        count = int(own_rows.sum())
        none = np.zeros(mine.sum(), np.bool_)
        own_block = Block(
            graph.planar,
            count,
            graph.ids[own_rows],
            poses[own_rows],
            "",
            table[mine],
            {},
            {},
            none,
            none,
        )
        own = build_own_map(own_block, self._name)
        kept, mahalanobis = widen(mine, own.accepted), own.mahalanobis()
        poses = graph.start(kept & ~mine, poses)
        poses, _ = graph.solve(kept & ~mine, poses, TOLERANCE)
        poses[own_rows], full = own.poses, np.ones(len(table))
        del own  # Its draws would add to the peak of memory.
        scale = run_alone(JointTest.of(graph, kept, full, poses, 1.0, kept).scale_of(kept[kept]))
        forest = grow_forest(graph, kept * full, poses, scale, earlier.accepted, self._merging)
        scale = max(scale, forest.scale)

        component = graph.components(kept | forest.seeds)
        testable = mine | (component[table.source] == component[table.target])
        tested = testable & ~widen(mine, mahalanobis >= HOPELESS * max(scale, 1.0))
        likely = forest.consistent | widen(mine, mahalanobis < GATE * scale)
        poses = graph.aligned(kept, forest.seeds, poses)
        test = JointTest.of(graph, tested, full, poses, scale, table.trusted)
        accepted = widen(tested, _with_near_misses(test, run_alone(weigh_in(test, likely[tested]))))

        self.scale = test.scale

        def least_squares(*_: Block | Team) -> Program[Floats]:
            yield from ()
            return graph.solve(
                testable, graph.start(testable, poses), ROUGH_TOLERANCE, ROUGH_STEPS
            )[0]

        if run_alone(is_only_noisy(block, test.team, testable, accepted, least_squares)):
            return Verdicts(testable, np.zeros_like(testable), full), graph.start(testable, poses)
        vote = Vote(accepted, full, test.poses)
        vote = outvote(graph, testable, vote, test.scale)
        return Verdicts(vote.accepted, testable & ~vote.accepted, vote.strength), vote.poses


def _with_near_misses(test: JointTest, accepted: Mask) -> Mask:
    """Among many false closures each weighed little, so those just outside the gate try alone."""
    near = ~accepted & (test.costs() < FAR_OFF * GATE * test.scale)
    if not 0 < near.sum() <= FEW or not np.array_equal(accepted, test.inliers()):
        return accepted
    run_alone(test.graduate(near))
    return run_alone(test.solve_truncated(np.ones_like(near)))
