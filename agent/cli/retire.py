"""`covey retire`."""

from typing import Annotated

import typer

from agent.cli.daemon_options import ConfigOption, SocketOption
from agent.client import Client
from agent.config.daemon import find_socket
from protocol.graph.errors import BadInput
from protocol.graph.keys import NAME_RULE, is_name


def command(
    robot: Annotated[str, typer.Argument(metavar="ROBOT", help="The one that has left.")],
    undo: Annotated[bool, typer.Option("--undo", help="Take it back into the team.")] = False,
    config: ConfigOption = None,
    socket: SocketOption = None,
) -> None:
    """Tell the team that a robot has left for good: nothing of it is used or waited for.

    Example: covey retire r3 --config r0.toml
    """
    if not is_name(robot):
        raise BadInput(f"a robot's name is {NAME_RULE}, not {robot!r}")
    with Client(find_socket(config, socket)) as client:
        client.retire(robot, undo)
    print(f"{robot} is {'back in the team' if undo else 'retired'}")
