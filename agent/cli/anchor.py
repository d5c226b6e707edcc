"""`covey anchor`."""

from typing import Annotated

import typer

from agent.cli.daemon_options import ConfigOption, SocketOption
from agent.client import Client
from agent.config.daemon import find_socket
from protocol.graph.errors import BadInput
from protocol.team.inputs import check_pose

# Or a negative coordinate would be taken for an option.
CONTEXT = {"ignore_unknown_options": True}


def command(
    pose: Annotated[
        list[float],
        typer.Argument(
            metavar="POSE...",
            help="In the site's coordinates: x y yaw, or x y z qx qy qz qw. Metres and radians.",
        ),
    ],
    keyframe: Annotated[
        int | None,
        typer.Option(min=0, metavar="ID", help="The one that is there. Left out: the robot now."),
    ] = None,
    config: ConfigOption = None,
    socket: SocketOption = None,
) -> None:
    """Pin the team's map to a site's coordinates, by saying where this robot is in them.

    Example: covey anchor 12.5 -3 1.571 --config r0.toml
    """
    try:
        check_pose(tuple(pose))
    except ValueError as error:
        raise BadInput(str(error).replace("`pose`", "POSE")) from None
    with Client(find_socket(config, socket)) as client:
        client.anchor(pose, keyframe)
    print("anchored: the map moves at the next solve, and each robot's as it hears of that")
