"""A daemon whose solver takes other steps than its team's says so, and holds nobody up."""

import os

from tests.end_to_end.lone_daemon import eventually
from tests.release.mission import Mission
from tests.release.team import Team
from tests.release.versions import ROOT, TODAY

DECLARED = "from protocol.solver.sweeps import refinement; refinement.STEP_SHARE = 0.02"
UNDECLARED = """
from protocol.solver import steps
from protocol.solver.sweeps import conjugate
from protocol.team.epochs import messages
messages.fingerprint = lambda before=steps.fingerprint(): before
conjugate.MAX_ROUNDS = 2
"""
LOCK_STEP = {"COVEY_SOLVER_METHOD": "accelerated"}


def altered(folder, code):
    """The environment in which today's daemon first runs this code."""
    (folder / "sitecustomize.py").write_text(code)
    return LOCK_STEP | {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT}"}


def assert_tells(daemon, cause):
    eventually(lambda: any(cause in each for each in daemon.ask("status")["failures"]))
    assert not daemon.ask("status")["settled"]
    assert any("WARNING" in line and cause in line for line in daemon.log.read_text().splitlines())
    status = TODAY.covey("status", "--config", daemon.config)
    assert "epochs are failing" in status.splitlines()[0] and cause in status
    findings = TODAY.covey("doctor", "--config", daemon.config, code=1).splitlines()
    assert any(line.startswith("FAIL  epochs") and cause in line for line in findings)


def test_old_and_new_daemons_solve_without_one_that_declares_other_steps(tmp_path, release):
    with Team(tmp_path, release, Mission()) as team:
        odd, old, new = team.daemons.values()
        odd.launch(TODAY, altered(tmp_path, DECLARED))
        for daemon in odd, old.launch(release), new.launch(TODAY, LOCK_STEP):
            daemon.wait()
        team.feed(0, 1)
        eventually(lambda: new.ask("status")["frame"] == "r1")
        assert_tells(new, "no epoch can run with r0")
        assert_tells(odd, f"no epoch can run with r1: its Covey {release.name} takes other")
        versions = {each["name"]: each["version"] for each in new.ask("status")["neighbours"]}
        assert versions == {"r0": TODAY.covey("--version").split()[1], "r1": release.name}
        assert odd.ask("status")["last_solve"]["members"] == ["r0"]


def test_other_steps_that_are_not_declared_show_at_both_ends(tmp_path):
    with Team(tmp_path, TODAY, Mission(robots=2)) as team:
        plain, odd = team.daemons.values()
        for daemon in (
            plain.launch(TODAY, LOCK_STEP),
            odd.launch(TODAY, altered(tmp_path, UNDECLARED)),
        ):
            daemon.wait()
        team.feed(0, 1)
        for daemon in plain, odd:
            assert_tells(daemon, "took different solver steps")
