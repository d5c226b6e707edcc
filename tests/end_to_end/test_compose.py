import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from agent.cli.compose import command as compose
from agent.swarm.compose import compose_text
from agent.swarm.plan import load_input, plan_mission
from agent.swarm.request import Request
from protocol.graph.errors import BadInput
from tests.end_to_end.containers import CHECKOUT, Containers, Image
from tests.end_to_end.hosts import needs_hosts
from tests.end_to_end.teams import read_report, write_grid

SHIPPED = CHECKOUT / "configs" / "compose.yaml"
LAPTOP_USER = 1234


def test_the_shipped_file_is_what_the_command_writes_and_fits_the_compose_schema():
    request = Request(CHECKOUT / "configs/scenarios/random-walk.toml", CHECKOUT / "out")
    mission = plan_mission(request, *load_input(request.input))
    assert compose_text(request, mission, SHIPPED.parent, False) == SHIPPED.read_text()
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    assert subprocess.call([*check, SHIPPED]) == 0


def test_odd_names_and_paths_stay_text(tmp_path):
    scenario = tmp_path / "$HOME: a #1.toml"
    scenario.write_text("".join(f'[[robots]]\nname = "{name}"\n' for name in ("1e3", "no", "c")))
    compose(scenario, tmp_path / "out", tmp_path / "compose.yaml")
    text = (tmp_path / "compose.yaml").read_text()
    document = yaml.safe_load(text)
    assert {"1e3", "no", "c"} < document["services"].keys()
    assert 'COVEY_NAME: "1e3"' in text
    assert document["services"]["covey.mission"]["volumes"][1]["source"] == "./$$HOME: a #1.toml"
    assert document["name"] == "covey-home-a-1"


@pytest.mark.parametrize("method", [None, "condensed", "accelerated"])
def test_the_robots_are_given_a_method_only_if_it_is_named(tmp_path, method):
    """Their volumes may hold the stores of an earlier Covey."""
    grid, file = write_grid(tmp_path / "grid.g2o", 2), tmp_path / "compose.yaml"
    compose(grid, tmp_path / "out", file, robots=2, method=method)
    environment = yaml.safe_load(file.read_text())["services"]["r0"]["environment"]
    assert environment.get("COVEY_SOLVER_METHOD") == method


def test_a_users_own_compose_file_is_kept(tmp_path):
    (theirs := tmp_path / "compose.yaml").write_text("services: {}\n")
    with pytest.raises(BadInput, match="name another --file"):
        compose(write_grid(tmp_path / "grid.g2o", 2), tmp_path / "out", theirs, robots=2)
    assert theirs.read_text() == "services: {}\n"


@needs_hosts
def test_the_services_reach_one_map_on_a_bridge(tmp_path):
    grid, out = write_grid(tmp_path / "grid.g2o", 2), tmp_path / "out"
    os.chown(grid, LAPTOP_USER, LAPTOP_USER)
    compose(grid, out, tmp_path / "compose.yaml", robots=2)
    image = Image.of_this_installation(tmp_path / "image")
    with Containers(tmp_path / "compose.yaml", image, tmp_path / "volumes") as containers:
        processes = containers.up()
        assert processes["covey.mission"].wait(200) == 0
        status = json.loads(containers.exec("r1", "covey", "status", "--json"))
        assert processes["covey.view"].poll() is None
    assert (status["robot"], status["frame"]) == ("r1", "r0")
    assert read_report(out)["converged"]
    assert (out / "team.g2o").stat().st_uid == LAPTOP_USER
    assert len(list(Path(tmp_path, "volumes", "robot.r1").rglob("*.key"))) == 1
