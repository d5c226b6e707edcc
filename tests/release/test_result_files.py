"""Today's commands write every file and key that the release's do, with the same type."""

import json

import pytest

from tests.release.likeness import assert_same_files, assert_same_types, assert_same_values
from tests.release.versions import TODAY

GRID = "[grid]\nrobots = 2\n"
CLOSURES = "seed = 1\nrobots = 2\n[walk]\nseconds = 40\nsize = 6\n[closures]\noutliers = 0.1\n"
OBJECTS = 'robots = 2\n[objects]\nscene = "house"\n'
# Between them, the runs give a value to every key of report.json that can be null.
RUNS = {
    "false closures": (CLOSURES, "solve in.toml --out out --robust --replay 10", 0),
    "objects": (OBJECTS, "solve in.toml --out out --replay 10", 0),
    "diverged": (GRID, "solve in.toml --out out --method jor --gamma 1.9", 1),
    "swarm": (GRID, "swarm in.toml --out out --method dgs", 0),
    "compose": (GRID, "compose in.toml --out result --file out/compose.yaml", 0),
}


@pytest.mark.parametrize(("scenario", "command", "code"), RUNS.values(), ids=RUNS)
def test_a_run_writes_the_same_files(tmp_path, release, scenario, command, code):
    for version in release, TODAY:
        (folder := tmp_path / version.name).mkdir()
        (folder / "in.toml").write_text(scenario)
        version.covey(*command.split(), code=code, cwd=folder)
    assert_same_files(tmp_path / TODAY.name / "out", tmp_path / release.name / "out")


def test_a_team_has_the_same_files(tmp_path, release):
    for version in release, TODAY:
        for command in "init survey", "add ash birch", "revoke birch":
            version.covey("team", *command.split(), "--dir", tmp_path / version.name)
    assert_same_files(tmp_path / TODAY.name, tmp_path / release.name)


def test_info_and_eval_read_a_releases_results_as_it_did(tmp_path, release):
    (tmp_path / "in.toml").write_text(GRID)
    release.covey("solve", "in.toml", "--out", "out", cwd=tmp_path)

    def said(*command):
        versions = TODAY, release
        return [json.loads(each.covey(*command, "--json", cwd=tmp_path)) for each in versions]

    assert_same_values(*said("eval", "out", "in.toml"))
    now, then = said("info", "out/team.g2o")
    assert_same_types(now, then)
    assert (now["keyframes"], now["measurements"]) == (then["keyframes"], then["measurements"])
