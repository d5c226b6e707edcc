"""Times real daemons in network namespaces as they come in range, are cut off, and lose packets."""

import io
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

from benchmarks.harness.table import Cells, Row, varying
from benchmarks.shared.waiting import seconds_until
from protocol.graph.errors import BadInput
from tests.end_to_end.field import Field
from tests.end_to_end.hosts import needs_hosts
from tests.end_to_end.lone_daemon import eventually

ROBOTS = 4
LOSS_PERCENT = 20
# The targets: the time to the first link, and the cost's share above the optimum.
LINK_SECONDS, MAX_GAP = 10.0, 0.001


def radio(trials: int, apart: float) -> Iterator[Row]:
    """Four robots come in range, are cut off in mid-solve, and meet again with 20% loss."""
    if needs_hosts.args[0]:  # The condition on which tests skip.
        raise BadInput(f"radio {needs_hosts.kwargs['reason']}")
    with tempfile.TemporaryDirectory() as folder:
        for number in range(1, trials + 1):
            yield Row({"trial": number}, *_trial(Path(folder, str(number)), apart))


def _trial(folder: Path, apart: float) -> tuple[Cells, bool]:
    with redirect_stdout(io.StringIO()):
        field = Field(folder, ROBOTS)
    with field:
        field.set_faults(cuts=field.pairs)
        # The delay stretches the solve, so that the cut lands inside it.
        field.start(
            COVEY_SOLVER_METHOD="accelerated",
            COVEY_SOLVER_ROBUST="false",
            COVEY_NETWORK_SIMULATED_DELAY="0.02",
            COVEY_HOLD="1",
        )
        time.sleep(apart)
        field.set_faults()
        first_link = seconds_until(field.all_linked)
        for host in field.hosts.values():
            host.client.release()
        eventually(field.in_mid_round)
        field.set_faults(cuts=field.pairs)
        eventually(field.none_linked)
        time.sleep(apart)
        field.set_faults(loss_percent=LOSS_PERCENT)
        second_link = seconds_until(field.all_linked)
        solve = seconds_until(field.settled_together)
        gap = field.gap()
    cells = {
        "linked in, s": varying(first_link, "{:.1f}"),
        "after the cut, s": varying(second_link, "{:.1f}"),
        "settled, s later": varying(solve, "{:.0f}"),
        "gap %": varying(100 * gap, "{:+.4f}"),
    }
    return cells, first_link < LINK_SECONDS and abs(gap) < MAX_GAP
