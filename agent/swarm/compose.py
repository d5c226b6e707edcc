"""A compose file that plays a mission with a container and a volume for each robot."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import yaml

from agent.config.daemon import SYSTEM_SOCKET, SYSTEM_STATE, Config
from agent.config.keys import keys, toml_value
from agent.config.network import NetworkSettings
from agent.swarm import compose_services
from agent.swarm.compose_services import CREDENTIALS, ROBOT_VOLUMES, TEAM, TEAM_VOLUME
from agent.swarm.daemons import robot_config
from agent.swarm.mission import Mission
from agent.swarm.request import Request

IMAGE = "covey-slam:local"
DOCKERFILE = "configs/Dockerfile"
VIEW_PORT = 8765
SOCKETS = SYSTEM_SOCKET.parent
HEADER = "# Written by `covey compose`. Run it with `docker compose up`; see docs/compose.md.\n"
# No robot's name has a dot, so these never clash with one.
SETUP, MISSION, VIEW = "covey.setup", "covey.mission", "covey.view"
_SOCKETS_MOUNT = f"covey.sockets:{SOCKETS}"
_SERVICES_COMMAND = ("python", "-m", compose_services.__name__)

Service = dict[str, Any]


def find_checkout() -> Path | None:
    """The source that the image is built from. An installed wheel has none."""
    candidates = (Path(__file__).resolve().parents[2], Path.cwd())
    return next((folder for folder in candidates if (folder / DOCKERFILE).is_file()), None)


def compose_text(request: Request, mission: Mission, folder: Path, names_method: bool) -> str:
    """`folder` is where the file will lie, and where its relative paths start.

    Volumes outlive the file, so a method that the user did not name is left to each robot's store.
    """
    robots = list(mission.settings)
    services = {
        SETUP: _setup(robots, folder),
        **{robot: _robot(mission, robot, names_method) for robot in robots},
        MISSION: _mission(request, robots, folder),
        VIEW: _view(),
    }
    project = re.sub(r"[^a-z0-9]+", "-", f"covey-{request.input.absolute().stem}".lower())
    document = {
        "name": project.rstrip("-"),
        "services": services,
        "networks": {"radio": {"internal": True}},
        "volumes": {name: {} for name in ("covey.team", "covey.sockets", *map(_volume, robots))},
    }
    return HEADER + yaml.dump(document, Dumper=_Dumper, sort_keys=False, width=100)


def _service(*command: str, **rest: Any) -> Service:
    return {"image": IMAGE, "pull_policy": "never", "init": True, "command": [*command], **rest}


def _job(*arguments: str, **rest: Any) -> Service:
    """Starts as root to give files to their owners, and has no network."""
    return _service(
        *_SERVICES_COMMAND,
        *arguments,
        user="0:0",
        network_mode="none",
        healthcheck={"disable": True},
        **rest,
    )


def _setup(robots: list[str], folder: Path) -> Service:
    volumes = [f"{_volume(robot)}:{ROBOT_VOLUMES / robot}" for robot in robots]
    service = _job("credentials", volumes=[f"covey.team:{TEAM_VOLUME}", *volumes])
    if checkout := find_checkout():
        build = {"context": _from(folder, checkout), "dockerfile": DOCKERFILE}
        service.update(build=build, pull_policy="build")
    return service


def _robot(mission: Mission, robot: str, names_method: bool) -> Service:
    network = NetworkSettings(listen="0.0.0.0", credentials=str(SYSTEM_STATE / CREDENTIALS))
    config = robot_config(mission, robot, TEAM, network)
    solver = config.solver if names_method else msgspec.structs.replace(config.solver, method=None)
    socket = str(compose_services.socket_of(robot))
    config = msgspec.structs.replace(config, socket=socket, solver=solver)
    environment = {
        key.variable: value if isinstance(value, str) else toml_value(value)
        for key in keys(Config)
        if (value := key.value_in(config)) != key.default
    }
    return _service(
        "covey",
        "run",
        environment=environment,
        volumes=[f"{_volume(robot)}:{SYSTEM_STATE}", _SOCKETS_MOUNT],
        networks=["radio"],
        depends_on={SETUP: {"condition": "service_completed_successfully"}},
        restart="on-failure",
        cap_drop=["ALL"],
    )


def _mission(request: Request, robots: list[str], folder: Path) -> Service:
    # The input keeps its name, which can say its format and its robot.
    name = Path(os.path.abspath(request.input)).name
    inside = replace(request, input=Path("/input", name), out=Path("/results"))
    source = {"source": _from(folder, request.input), "target": str(inside.input)}
    results = {"source": _from(folder, request.out), "target": str(inside.out)}
    return _job(
        "mission",
        msgspec.json.encode(inside, enc_hook=str).decode(),
        volumes=[
            _SOCKETS_MOUNT,
            {"type": "bind", **source, "read_only": True},
            {"type": "bind", **results, "bind": {"create_host_path": True}},
        ],
        depends_on=robots,
    )


def _view() -> Service:
    return _service(
        *("covey", "view", str(SOCKETS), "--listen", f"0.0.0.0:{VIEW_PORT}"),
        volumes=[_SOCKETS_MOUNT],
        ports=[f"127.0.0.1:{VIEW_PORT}:{VIEW_PORT}"],
        depends_on=[SETUP],
        healthcheck={"disable": True},
        cap_drop=["ALL"],
    )


def _volume(robot: str) -> str:
    """Docker would take a name of one letter for a Windows drive."""
    return f"robot.{robot}"


def _from(folder: Path, path: Path) -> str:
    relative = os.path.relpath(path.resolve(), folder.resolve())
    return relative if relative.startswith(".") else f"./{relative}"


class _Dumper(yaml.SafeDumper):
    def represent_text(self, text: str) -> yaml.ScalarNode:
        """Compose expands $, and reads as numbers some words, such as 1e3, that PyYAML does not."""
        style = '"' if re.match(r"[-+.]?\d|[yYnN]\Z", text) else None
        return self.represent_scalar("tag:yaml.org,2002:str", text.replace("$", "$$"), style)


_Dumper.add_representer(str, _Dumper.represent_text)
