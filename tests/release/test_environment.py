"""The other tests mean nothing unless a release's processes run the release's code."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from tests.release.team import Daemon
from tests.release.versions import ROOT, TODAY

IMPORTED = re.compile(r"^# .* (/\S+?/)((?:agent|perception|protocol)/[\w/]+\.py)\b", re.M)


def imported_by_a_daemon(version, folder):
    """The folder that each module came from, in the daemon and in its perception worker."""
    with Daemon(folder) as daemon:
        daemon.launch(version, {"PYTHONVERBOSE": "1"}, cwd=ROOT).wait()
        version.program("front_end", daemon.socket)
    found = IMPORTED.findall(daemon.log.read_text())
    return {(Path(home), file) for home, file in found if "/bytecode/" not in home}


def test_a_release_runs_its_own_code_even_from_within_the_checkout(tmp_path, release, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    imported = imported_by_a_daemon(release, tmp_path)
    assert {file.split("/")[0] for _, file in imported} == {"agent", "perception", "protocol"}
    for home, file in imported:
        assert home.is_relative_to(release.interpreter.parents[1])
        assert (home / file).read_bytes() == (release.source / file).read_bytes()
    assert release.covey("--version") == f"covey {release.name}\n"


def test_today_is_this_checkout(tmp_path):
    where = TODAY.python("-c", "import agent; print(agent.__path__[0])", cwd=tmp_path)
    assert Path(where.strip()) == ROOT / "agent"


def test_a_copy_without_history_is_told_how_to_get_it(tmp_path):
    for file in "scripts/install-releases", "tests/release/releases.txt":
        (tmp_path / file).parent.mkdir(parents=True)
        shutil.copy(ROOT / file, tmp_path / file)
    done = subprocess.run(
        tmp_path / "scripts/install-releases",
        env=os.environ | {"GIT_CEILING_DIRECTORIES": str(tmp_path.parent)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    (message,) = done.stderr.splitlines()
    assert "git fetch --unshallow" in message
