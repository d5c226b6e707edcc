import pytest

from tests.end_to_end.teams import run_team

HOUSE = 'robots = 2\n[objects]\nscene = "house"\n'
AISLE = """
[objects]
scene = "chairs"
rendered = true

[[robots]]
name = "ash"
path = [[-4.5, 0], [-1.5, 0]]
"""


def scenario(tmp_path, text):
    path = tmp_path / "scenario.toml"
    path.write_text(text)
    return path


def test_daemons_tie_their_maps_by_objects_and_the_reference_agrees(tmp_path):
    house = scenario(tmp_path, HOUSE)
    done, real = run_team("swarm", house, tmp_path / "swarm", "--replay", 10)
    assert done.returncode == 0, done.stderr
    assert len(real["frames"]) == 1
    figures = real["object_map"]
    assert len(real["objects"]) == figures["mapped"] >= figures["found"] > 8
    assert figures["wrong_matches"] == 0
    flags = "--method", "gauss-newton", "--replay", 10
    _, central = run_team("solve", house, tmp_path / "central", *flags)
    assert central["cost"] == pytest.approx(real["cost"], rel=0.1)


def test_rendered_frames_become_objects_where_the_chairs_stand(tmp_path, monkeypatch):
    pytest.importorskip("open3d")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    done, report = run_team("solve", scenario(tmp_path, AISLE), tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert report["object_map"]["mapped"] == report["object_map"]["found"] >= 1
    assert report["object_map"]["worst_metres"] < 0.05


def test_closures_do_not_go_with_objects(tmp_path):
    source = scenario(tmp_path, HOUSE + "[closures]\nrange = 1.0\n")
    done, _ = run_team("solve", source, tmp_path / "out")
    assert done.returncode == 2
    assert "[objects]" in done.stderr
