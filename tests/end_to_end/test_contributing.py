"""CONTRIBUTING.md, followed to the letter in a copy of the source."""

import os
import re
import shutil
import subprocess
import sys

from tests.end_to_end.test_manual import ROOT, blocks

PAGE = ROOT / "CONTRIBUTING.md"
RESUME = """
from protocol.team.robot import Robot
from protocol.team.settings import Settings
with closing(Store(path, "r0")) as store:
    print(*Robot("r0", Settings(), 0, store.journal(), store.slots()).status(0).waiting_for)
"""


def test_a_kind_of_factor_is_added_stored_and_solved_with_two_files(tmp_path):
    for package in "agent", "protocol":
        shutil.copytree(ROOT / package, tmp_path / package)
    shutil.copy(ROOT / "tests/protocol/graph/test_factors.py", tmp_path)
    kind, script = blocks(PAGE, "python")
    (tmp_path / "protocol/graph/factors/distance.py").write_text(kind)
    with (tmp_path / "protocol/graph/factors/kinds.py").open("a") as kinds:
        kinds.write("from protocol.graph.factors.distance import Distances\nKINDS += [Distances]\n")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "TMPDIR": str(tmp_path)}
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert python("-c", script + RESUME).splitlines() == [
        "True 2.0",
        "a method that can use its 1 factors of the kind Distances",
    ]
    assert "3 passed" in python("-m", "pytest", "test_factors.py", "-k", "Distances")


def test_the_files_that_it_names_exist():
    named = re.findall(r"`((?:\w+/)+[\w.]*)`", PAGE.read_text())
    paths = [
        f"/{path.relative_to(ROOT)}"
        for top in ("agent", "perception", "protocol", "scripts", "tests")
        for path in (ROOT / top).rglob("*")
    ]
    missing = {name for name in named if not any(path.endswith(f"/{name}") for path in paths)}
    assert missing == {"protocol/graph/factors/distance.py"}
