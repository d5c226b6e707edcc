import os
import re
from pathlib import Path

import pytest
from msgspec.structs import replace

from agent.config import daemon as module
from agent.config.daemon import Config, find_socket, load_config, write_config
from agent.config.keys import keys, render
from agent.config.network import NetworkSettings
from agent.config.solver import SolverSection
from protocol.graph.errors import BadInput
from protocol.solver.settings import SolverSettings
from protocol.team.settings import ObjectSettings


@pytest.fixture(autouse=True)
def no_machine_config(monkeypatch, tmp_path):
    for name in list(os.environ):
        if name.startswith("COVEY_"):
            monkeypatch.delenv(name)
    monkeypatch.setattr(module, "SYSTEM_CONFIG", tmp_path / "etc" / "covey.toml")


def saved(folder, text, name="r0.toml"):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(text)
    return folder / name


def test_paths_start_at_the_config_and_not_at_the_working_folder(tmp_path):
    text = 'name = "a"\nstore = "state/a.db"\n[network]\ncredentials = "."\n'
    config = load_config(saved(tmp_path, text + '[perception]\nmodels = "/models"'))
    assert config.store_path == tmp_path / "state/a.db"
    assert config.socket_path == tmp_path / "a.sock"
    assert config.network.credentials == str(tmp_path)
    assert config.perception.models == "/models"


def test_the_system_config_uses_the_system_folders(tmp_path, monkeypatch):
    # systemd sets this for a front end that is a service with a folder of its own.
    monkeypatch.setenv("RUNTIME_DIRECTORY", "/run/front-end")
    assert find_socket() == Path("/run/covey/control.sock")
    saved(tmp_path / "etc", 'name = "a"', "covey.toml")
    assert load_config().store == "/var/lib/covey/a.db"
    assert find_socket() == Path("/run/covey/control.sock")


def test_the_environment_beats_the_file(tmp_path, monkeypatch):
    path = saved(tmp_path, 'name = "a"\n[solver]\neta = 0.5\ngamma = 1.5')
    for name, value in {
        "COVEY_CONFIG": str(path),
        "COVEY_NAME": "007",
        "COVEY_HOLD": "true",
        "COVEY_SOLVER_ETA": "1e-2",
        "COVEY_SOLVER_METHOD": "",
        "COVEY_OBJECTS_SHARE": "chair, table",
        "COVEY_NETWORK_PEERS": '{ b = "127.0.0.1:7" }',
        "COVEY_PERCEPTION_INTRINSICS": "[500, 500, 320, 240]",
    }.items():
        monkeypatch.setenv(name, value)
    config = load_config()
    assert (config.name, config.hold) == ("007", True)
    assert config.solver == SolverSection(gamma=1.5, eta=0.01)
    assert config.settings.solver == SolverSettings(gamma=1.5, eta=0.01)
    assert config.objects.share == ("chair", "table")
    assert config.network.peers == {"b": "127.0.0.1:7"}
    assert config.perception.intrinsics == (500, 500, 320, 240)
    assert find_socket() == tmp_path / "007.sock"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("COVEY_SOLVER_GAMMA", "2"),
        ("COVEY_SOLVER_GAMMA", "nan"),
        ("COVEY_SOLVER_GAMA", "1"),
        ("COVEY_SOLVER_METHOD", "fastest"),
        ("COVEY_NETWORK_PEERS", "{ b = "),
        ("COVEY_NETWORK_LISTEN", "everywhere"),
        ("COVEY_TEAM", "../up"),
    ],
)
def test_a_bad_variable_is_named(monkeypatch, name, value):
    monkeypatch.setenv("COVEY_NAME", "a")
    monkeypatch.setenv(name, value)
    with pytest.raises(BadInput, match=name):
        load_config()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('name = "a"\n[solver]\ngamma = 2.0', r"line 3: `solver.gamma`"),
        ('name = "a"\nholds = true', "line 2: unknown key `holds`"),
        ('name = "a"\n[solver]\nmethod = ""', "line 3: `solver.method`"),
        ('name = "a"\n[solver]\nmethods = "dgs"', "line 3: unknown key `solver.methods`"),
        ('team = "a"', "`name` is missing"),
        ('name = "a"\nstore = "\\u0000"', "`store` is not a path"),
        ('name = "a"\nstore = "a"\nsocket = "a"', "the same path"),
    ],
)
def test_a_bad_file_is_refused_with_the_place(tmp_path, text, message):
    with pytest.raises(BadInput, match=message):
        load_config(saved(tmp_path, text))


def test_what_is_written_or_printed_reads_back(tmp_path):
    config = Config(
        name="a",
        store=str(tmp_path / 'odd "name" \\ é\x7f.db'),
        socket=str(tmp_path / "a.sock"),
        solver=SolverSection(method="jor", eta=1e-7),
        objects=ObjectSettings(share=()),
        network=NetworkSettings(peers={"b-1": "127.0.0.1:7"}),
    )
    config = replace(config, perception=replace(config.perception, classes={"tea cup": "mug"}))
    write_config(tmp_path / "short.toml", config)
    assert "gamma" not in (tmp_path / "short.toml").read_text()
    assert load_config(tmp_path / "short.toml") == config
    assert load_config(saved(tmp_path, render(config, every_key=True))) == config


@pytest.mark.parametrize("method", [None, "condensed"])
@pytest.mark.parametrize("every_key", [False, True])
def test_the_default_method_is_written_or_printed_only_if_it_is_named(tmp_path, method, every_key):
    text = render(Config("a", solver=SolverSection(method)), every_key)
    config = load_config(saved(tmp_path, text))
    assert (config.solver.method, config.settings.solver.method) == (method, "condensed")


def test_every_key_has_a_meaning_and_stands_in_the_manual():
    manual = (Path(__file__).parents[3] / "docs/config.md").read_text()
    documented = set(re.findall(r"^\| `([a-z_.]+)` \|", manual, re.M))
    assert documented == {f"{key.section}.{key.name}".lstrip(".") for key in keys(Config)}
    assert all(key.description for key in keys(Config))
