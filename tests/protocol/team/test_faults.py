import pytest

from tests.protocol.team.faults import check_seed
from tests.protocol.team.month import faults as month

pytestmark = pytest.mark.no_cover  # Long simulations, which tracing slows by more than half.

# In these, a robot changes frame while a separator, or one to be, waits for its odometry.
RARE_SEEDS = [442, 2213, 2821, 3636]


@pytest.mark.parametrize("method", ["condensed", "accelerated"])
@pytest.mark.parametrize("seed", [*range(20), *RARE_SEEDS])
def test_a_team_comes_through_faults_to_the_centralised_cost(seed, method):
    check_seed(seed, method)


@pytest.mark.parametrize("method", ["condensed", "accelerated"])
@pytest.mark.parametrize("seed", [6, 17])
def test_a_team_comes_through_restarts_a_lost_store_and_a_retraction(seed, method):
    month.check_seed(seed, method)
