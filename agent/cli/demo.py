"""`covey demo`: real daemons on a packaged scenario."""

from pathlib import Path
from shlex import quote
from typing import Annotated

import typer

from agent.cli.team_options import Out, View
from agent.swarm.request import Request
from protocol.graph.errors import BadInput

SCENARIOS = Path(__file__).parents[1] / "swarm"
_DEMOS = {
    "closures": ("demo.toml", "Their radios are short: they solve together only when they meet."),
    "objects": (
        "demo-objects.toml",
        "They find objects in their depth images, and tie their maps by those that both saw.",
    ),
    "lidar": (
        "demo-lidar.toml",
        "They match their scans, and tie their maps at places that both saw.",
    ),
}

Objects = Annotated[
    bool,
    typer.Option(
        "--objects",
        help="Two robots map a room's furniture from rendered RGB-D frames. Needs Open3D.",
    ),
]


Lidar = Annotated[
    bool, typer.Option("--lidar", help="Three robots have only odometry and simulated laser scans.")
]


def command(
    out: Out = Path("covey-demo"),
    view: View = False,
    objects: Objects = False,
    lidar: Lidar = False,
) -> None:
    """Watch four robots, each a real daemon, meet, part and agree on one map.

    Example: covey demo --view
    """
    from agent.formats.result_files import MAP_FILE
    from agent.swarm.display import count
    from agent.swarm.launcher import Launcher
    from agent.swarm.run import run_team
    from agent.view.server import serve_swarm

    if objects and lidar:
        raise BadInput("give --objects or --lidar, not both")
    file, story = _DEMOS["objects" if objects else "lidar" if lidar else "closures"]
    print("Each robot starts in a frame of its own, and knows nothing of the others.")
    print(story, flush=True)
    launcher = Launcher(out, serve_swarm if view else None)
    report = run_team(Request(SCENARIOS / file, out, robust=True), launcher.play)
    places = ", and the places that were likely to match" * lidar
    meetings = count(launcher.tracker.meetings, "meeting")
    frames = count(len(report.frames), "frame")
    print(
        f"After {meetings}, the {report.robots} robots ended in {frames}, with no server.\n"
        f"Of their trajectories they sent each other only the separators{places}.\n"
        f"See the map in {out.absolute() / MAP_FILE}, or explore it: covey view {quote(str(out))}"
    )
