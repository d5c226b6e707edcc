"""A fingerprint of the steps that every member of an epoch must take alike.

Each member decides from the same reduced sums what comes next. One whose constants differ sends
or awaits another message than the rest, and the epoch never ends.
"""

import struct
from hashlib import blake2b

from protocol.solver import team
from protocol.solver.local import marginals
from protocol.solver.outliers import (
    from_scratch,
    gnc,
    incremental,
    joining,
    noise_checks,
    robust,
    scale,
    unverified,
)
from protocol.solver.sweeps import accelerated, conjugate, refinement, relaxation, schwarz

REVISION = 1
"""Counts changes to the steps that no constant below shows. That includes a change to a constant
which the list leaves out: one more value in it would keep released daemons out of every epoch."""

_SHARED_CONSTANTS = {
    accelerated: "_SAFE_ANGLE _LOWEST_FIRST_COUPLING _REGROUPED_PROBE",
    conjugate: "MAX_ROUNDS _FIRST_TUNING _MISTUNED _OVERWEIGHT _PATIENCE _TINY",
    refinement: "TOLERANCE STEP_SHARE _MAX_STEPS _MAX_ROUNDS _HALVINGS _PATIENCE",
    relaxation: "MAX_SWEEPS _DIVERGED_GROWTH",
    schwarz: "_ROTATION_COUPLING _PRECONDITIONER_SHIFT",
    noise_checks: "_FEWEST_IN_A_TAIL _NEAR_SHARE _MOST_COST_GROWTH _FEWEST_FOR_NOISE "
    "_MOST_OWN_CLUSTERS _SMALL_ERROR",
    marginals: "DRAWS",
    joining: "_FEWEST_DRAWS _BUDGET_SHARE _RANKS",
    from_scratch: "FROM_SCRATCH_ROUNDS",
    incremental: "TOO_MANY_FOR_GNC FEW CLOSURES_GROWTH _DOUBTS_GROWTH",
    robust: "_FEWEST_ROUNDS _SOLVE_SHARE",
    scale: "GATE _CLIP _PRIOR_LOOPS _MOST_SLACK",
    gnc: "TOLERANCE _FULL_STRENGTH_CLUSTERS _WIDENING _CLUSTER_EXPONENT "
    "_STEPS_AT_A_CUTOFF _MOST_STEPS _TRUNCATED_PASSES",
    unverified: "_BITS _SCALARS",
}


def fingerprint() -> str:
    """Of the values in this order, so a constant may be renamed or moved."""
    values = [REVISION, team.Tuning().coupling]
    for module, names in _SHARED_CONSTANTS.items():
        values += [getattr(module, name) for name in names.split()]
    values += scale._LADDER.tolist()
    return blake2b(struct.pack(f"<{len(values)}d", *values), digest_size=4).hexdigest()
