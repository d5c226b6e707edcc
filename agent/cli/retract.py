"""`covey retract`."""

from typing import Annotated

import typer

from agent.cli.daemon_options import ConfigOption, SocketOption
from agent.client import Client
from agent.config.daemon import find_socket
from agent.control.api import MAX_RESIDUALS
from agent.view.repair_text import describe_residual, describe_session
from protocol.graph.errors import BadInput


def command(
    measurement: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="A measurement, as the list has it.")
    ] = None,
    session: Annotated[
        int | None,
        typer.Option(min=0, max=2**31, metavar="N", help="A mapping session of this robot."),
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Use it again.")] = False,
    top: Annotated[
        int, typer.Option(min=1, max=MAX_RESIDUALS, metavar="N", help="How many of each to list.")
    ] = 20,
    config: ConfigOption = None,
    socket: SocketOption = None,
) -> None:
    """Take a measurement or a mapping session out of the team's map. With neither, list them.

    Example: covey retract 3fa29c01be77 --config r0.toml
    """
    if measurement is not None and session is not None:
        raise BadInput("name a measurement or a --session, not both")
    with Client(find_socket(config, socket)) as client:
        if measurement is not None or session is not None:
            client.retract(measurement, session, undo)
            what = f"measurement {measurement}" if measurement else f"mapping session {session}"
            print(f"{what} is {'in use again' if undo else 'retracted'}")
        elif undo:
            raise BadInput("--undo needs a measurement or a --session")
        else:
            lines = [*map(describe_residual, client.residuals(top))] or ["no measurements yet"]
            print(*lines, *map(describe_session, client.status().sessions), sep="\n")
