"""The reference that the other tests lean on."""

import numpy as np
import pytest

from tests import reference
from tests.protocol.solver.graphs import scattered


@pytest.mark.parametrize("planar", [False, True])
def test_it_minimises_the_chordal_cost(planar):
    """Of two keyframes measured thrice, the best turn is the nearest to the mean matrix."""
    graph = scattered([0, 0], [(0, 1)] * 3, planar, noise=0.5)
    seen = graph.measurements.source_T_target
    rotations, shifts = seen[:, :3, :3], seen[:, :3, 3]
    least = 18 - 2 * np.linalg.norm(rotations.sum(axis=0), "nuc") + 3 * shifts.var(axis=0).sum()
    assert reference.optimum(graph) == pytest.approx(least, rel=1e-9)


def test_a_cost_below_the_reference_is_an_error():
    graph = scattered([0, 0], [(0, 1)] * 3)
    with pytest.raises(AssertionError, match="the reference is wrong"):
        reference.gap(graph, reference.optimal_poses(graph), 1.0001 * reference.optimum(graph))
