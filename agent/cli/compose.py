"""`covey compose`: writes a compose file for any input."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from agent.cli import team_options as options
from agent.swarm.request import DEFAULTS, Request
from protocol.graph.errors import BadInput

File = Annotated[Path, typer.Option("--file", metavar="FILE", help="The compose file to write.")]


def command(
    path: options.Input,
    out: options.Out = Path("out"),
    file: File = Path("compose.yaml"),
    robots: options.Robots = None,
    method: options.MethodIfNamed = None,
    gamma: options.Gamma = None,
    eta: options.Eta = None,
    robust: options.Robust = False,
    replay: options.Replay = None,
) -> None:
    """Write a compose file that does what `covey swarm` does, with a container for each robot.

    Example: covey compose garage.g2o --robots 5 --out result && docker compose up
    """
    named = method is not None
    method = DEFAULTS.method if method is None else method
    request = Request(path, out, robots, method, gamma, eta, robust, replay)
    if request.centralised:
        raise BadInput(f"--method {method} runs on no daemon: use `covey solve`")

    from agent.swarm import compose
    from agent.swarm.plan import load_input, plan_mission
    from agent.swarm.scans.plan import plan_scans

    if plan_scans(request):
        raise BadInput(f"{path}: compose does not play scans: use `covey swarm`")
    world, scenario = load_input(request.input, request.robots)
    if scenario and scenario.objects and scenario.objects.rendered:
        raise BadInput(f"{path}: compose does not play rendered frames: use `covey swarm`")
    mission = plan_mission(request, world, scenario)
    _write(file, compose.compose_text(request, mission, file.parent, named), compose.HEADER)
    if mission.crashes:
        print("covey: compose leaves the scenario's crashes out", file=sys.stderr)
    print(f"Wrote {file}, for {len(mission.settings)} robots. Run it with:")
    if compose.find_checkout() is None:
        print(f"  docker build -f {compose.DOCKERFILE} -t {compose.IMAGE} .  # in Covey's checkout")
    print(f"  docker compose -f {shlex.quote(str(file))} up")
    print(f"The live view is then at http://127.0.0.1:{compose.VIEW_PORT}; results land in {out}.")


def _write(file: Path, text: str, header: str) -> None:
    try:
        if file.exists() and not file.read_bytes().startswith(header.encode()):
            raise BadInput(f"{file} exists, and is not from `covey compose`: name another --file")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    except OSError as error:
        raise BadInput(f"--file {file}: {error.strerror}") from None
