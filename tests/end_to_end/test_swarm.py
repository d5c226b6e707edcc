import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from agent.client import Client
from tests.end_to_end.lone_daemon import eventually
from tests.end_to_end.teams import COVEY, read_report, run_team, vertices, write_grid

needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="finds processes in /proc")

SIDE_BY_SIDE = """
robots = [
    {name = "left", speed = 10, path = [[0, 0], [40, 0]]},
    {name = "right", speed = 10, path = [[0, 1], [40, 1]]},
]
"""


def processes_naming(text):
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            if str(text).encode() in path.read_bytes():
                found.append(int(path.parent.name))
    return found


@pytest.fixture
def long_swarm(tmp_path):
    """A launcher in mid-mission, and its private folder."""
    (scenario := tmp_path / "long.toml").write_text("robots = 2\n[walk]\nseconds = 600")
    with subprocess.Popen(
        [*COVEY, "swarm", scenario, "--out", tmp_path / "out"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        # A daemon that took this from the user's shell would answer in the wrong place.
        env={**os.environ, "COVEY_SOCKET": str(tmp_path / "elsewhere.sock")},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as launcher:
        try:
            hints = (re.search(r"covey status --socket (\S+)", line) for line in launcher.stderr)
            socket = Path(next(filter(None, hints))[1])
            with Client(socket) as client:
                eventually(lambda: client.status().keyframes)
            yield launcher, socket.parent
        finally:
            launcher.kill()


@pytest.mark.parametrize("method", ["dgs", "accelerated"])
def test_daemons_and_the_simulator_give_the_same_rounds_and_poses(tmp_path, method):
    source, flags = write_grid(tmp_path / "grid.g2o", 4), ("--robots", 4, "--method", method)
    _, simulated = run_team("solve", source, tmp_path / "solve", *flags)
    done, real = run_team("swarm", source, tmp_path / "swarm", *flags)
    assert done.returncode == 0, done.stderr
    assert real["rounds"] == simulated["rounds"] > 0
    assert real["reductions"] == simulated["reductions"]
    assert np.array_equal(vertices(tmp_path / "swarm"), vertices(tmp_path / "solve"))


def test_a_scenario_crashes_a_real_daemon_on_a_lossy_radio_and_loses_nothing(tmp_path):
    faults = "crashes = [{robot = 'left', at = 2, seconds = 0.5}]\nradio = {loss = 0.05}"
    (scenario := tmp_path / "s.toml").write_text(SIDE_BY_SIDE + faults)
    done, report = run_team("swarm", scenario, tmp_path / "swarm")
    _, central = run_team("swarm", scenario, tmp_path / "central", "--method", "gauss-newton")
    assert done.returncode == 0, done.stderr
    assert "left is down" in done.stderr and "left is back" in done.stderr
    assert report["keyframes"] == 82 and len(report["frames"]) == 1
    assert report["cost"] == pytest.approx(central["cost"], rel=1e-3)


def test_daemons_that_cannot_start_are_reported_with_their_last_words(tmp_path, monkeypatch):
    (tmp_path / "uvloop.py").write_text("raise SystemExit('a broken install')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    done, report = run_team("swarm", write_grid(tmp_path / "grid.g2o", 1), tmp_path / "out")
    assert done.returncode == 1
    assert "the daemon of r0 exited with code 1 (a broken install)" in done.stderr
    assert report["converged"] is False and report["keyframes"] == 0


@needs_proc
def test_a_dead_daemon_is_named_and_the_others_results_are_written(long_swarm, tmp_path):
    launcher, folder = long_swarm
    [victim] = processes_naming(folder / "r1.toml")
    os.kill(victim, signal.SIGKILL)
    assert launcher.wait(60) == 1
    assert "the daemon of r1 died of signal 9" in launcher.stderr.read()
    report = read_report(tmp_path / "out")
    assert not report["converged"] and report["frames"] == {"r0": ["r0"]}
    assert not processes_naming(folder)


@needs_proc
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_outlives_the_launcher(long_swarm, ending):
    launcher, folder = long_swarm
    assert len(processes_naming(folder)) >= 2
    assert folder.stat().st_mode & 0o077 == 0 and list(folder.rglob("*.key"))
    launcher.send_signal(ending)
    assert launcher.wait(60) != 0
    eventually(lambda: not processes_naming(folder) and not folder.exists())
    assert "Traceback" not in launcher.stderr.read()
