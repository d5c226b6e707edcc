"""An upgrade does not move a robot to a method that tells its team more."""

import os
import shutil

import pytest

from agent.client import Keyframe
from tests.end_to_end.lone_daemon import LoneDaemon, eventually
from tests.end_to_end.test_kept_store import KEPT

HOW_TO_SWITCH = 'set solver.method = "condensed"'


def solve_once(daemon, **options):
    """The status after a start and a solve. The daemon is then stopped."""
    client = daemon.start(**options).client
    first = 1000 + client.status().keyframes
    assert not client.feed([Keyframe(first + k, first + k, (first + k, 0, 0)) for k in range(2)])
    status = eventually(lambda: (status := client.status()).last_solve and status)
    daemon.stop()
    client.close()
    return status


@pytest.fixture
def upgraded(tmp_path):
    with LoneDaemon(tmp_path, name="r1") as daemon:
        shutil.copyfile(KEPT / "format-1.db", daemon.store)
        yield daemon


def test_an_old_store_stays_on_accelerated_even_with_the_config_that_is_printed(upgraded):
    for starts in 1, 2:
        status = solve_once(upgraded)
        assert status.method == status.last_solve.method == "accelerated"
        assert "earlier Covey" in status.method_reason and HOW_TO_SWITCH in status.method_reason
        assert upgraded.log.read_text().count(f"accelerated: {status.method_reason}") == starts
        upgraded.config.write_text(upgraded.covey("config").stdout)


def test_the_status_says_how_to_switch(upgraded):
    assert HOW_TO_SWITCH in upgraded.start().covey("status").stdout


def test_a_method_that_is_named_holds_for_as_long_as_it_is(upgraded):
    unnamed = upgraded.config.read_text()
    by_variable = solve_once(upgraded, env=os.environ | {"COVEY_SOLVER_METHOD": "condensed"})
    upgraded.config.write_text(f'{unnamed}[solver]\nmethod = "condensed"\n')
    by_file = solve_once(upgraded)
    assert by_variable.method_reason is None and by_file.method_reason is None
    assert HOW_TO_SWITCH not in upgraded.log.read_text()
    upgraded.config.write_text(unnamed)
    assert HOW_TO_SWITCH in solve_once(upgraded).method_reason


def test_a_new_store_is_not_held_back_by_a_restart(tmp_path):
    with LoneDaemon(tmp_path) as daemon:
        assert [solve_once(daemon).method_reason for _ in range(2)] == [None, None]
