"""A curious member estimates the private keyframes from the summaries that it heard."""

import pytest

from protocol.team.settings import OdometrySettings
from tests.protocol.team.privacy.curious import interpolate
from tests.protocol.team.privacy.curious_member import follow_offsets, read_covariance
from tests.protocol.team.privacy.reconstruction import (
    LONE_MARGINS,
    SHORTEST,
    SUMMARY_MARGINS,
    past_the_margin,
    summary_errors,
    with_exact_covariances,
)
from tests.protocol.team.privacy.watched import TIGHT_SHIFT, WEIGHTS

pytestmark = pytest.mark.no_cover  # Long simulations, which tracing slows by more than half.


@pytest.mark.parametrize("weights", [WEIGHTS, TIGHT_SHIFT], ids=["default", "tight"])
def test_exact_covariances_give_a_lone_keyframe_away(weights):
    with with_exact_covariances():
        found = summary_errors(1, 8, [0], weights, patient=False)
    assert found[read_covariance] < 0.1 * found[interpolate]


@pytest.mark.parametrize("tau", [WEIGHTS.tau, 1e5, TIGHT_SHIFT.tau])
def test_coarsened_ones_do_not(tau):
    """The weights decide where the steps of the rounding fall."""
    found = summary_errors(1, 50, [0], OdometrySettings(tau=tau), patient=False)
    assert not past_the_margin(found, LONE_MARGINS)


@pytest.mark.parametrize(
    ("private", "stretches", "weights"),
    [(3, 2, WEIGHTS), (SHORTEST, 3, TIGHT_SHIFT), (29, 2, WEIGHTS)],
)
def test_no_estimate_of_a_longer_stretch_comes_within_the_margin(private, stretches, weights):
    found = summary_errors(private, stretches, [0], weights, patient=True)
    assert found.keys() > SUMMARY_MARGINS.keys()
    assert not past_the_margin(found, SUMMARY_MARGINS)


def test_stiffness_still_tells_a_lone_keyframe_as_the_manual_says():
    """This also shows that the estimator works, so that its margin means something."""
    found = summary_errors(1, 3, [0], TIGHT_SHIFT, patient=True)
    assert found[follow_offsets] < 0.4 * found[interpolate]
