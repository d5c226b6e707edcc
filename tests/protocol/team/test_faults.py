import pytest

from tests.protocol.team.faults import check_seed


@pytest.mark.parametrize("seed", range(36))
def test_a_team_comes_through_faults_to_the_centralised_cost(seed):
    check_seed(seed)
