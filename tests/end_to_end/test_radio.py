"""Real daemons in network namespaces. scripts/bench radio is the long version, and times it."""

from tests.end_to_end.field import Field
from tests.end_to_end.hosts import needs_hosts
from tests.end_to_end.lone_daemon import eventually

pytestmark = needs_hosts
QUICK = {"COVEY_SOLVER_ROBUST": "false", "COVEY_LINK_TIMEOUT": "3"}


def test_daemons_started_apart_link_survive_a_cut_and_loss_and_converge(tmp_path):
    with Field(tmp_path, 2, plugged_in=False) as field:
        # The delay stretches the solve, so that the cut lands inside it.
        field.start(
            COVEY_SOLVER_METHOD="accelerated", COVEY_NETWORK_SIMULATED_DELAY="0.02", **QUICK
        )
        for robot in field.robots:
            field.plug_in(robot)
        eventually(field.in_mid_round)
        field.set_faults(cuts=field.pairs)
        eventually(field.none_linked)
        field.set_faults(loss_percent=20)
        eventually(field.all_linked)
        eventually(field.settled_together, 200)
        assert abs(field.gap()) < 0.001


def test_static_peers_serve_a_network_without_multicast(tmp_path):
    with Field(tmp_path, 2) as field:
        field.set_faults(multicast=False)
        peers = ", ".join(f'{robot} = "{field.address(robot)}:7400"' for robot in field.robots)
        field.start(COVEY_NETWORK_PORT="7400", COVEY_NETWORK_PEERS=f"{{ {peers} }}", **QUICK)
        eventually(field.settled_together)
        assert abs(field.gap()) < 0.001
