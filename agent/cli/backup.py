"""`covey backup`."""

from pathlib import Path
from typing import Annotated

import typer

from agent.cli.daemon_options import ConfigOption, SocketOption

_PATIENCE_SECONDS = 3600.0  # The daemon is silent while it copies, and flash may be slow.


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="It may replace an earlier backup, and no other.")
    ],
    config: ConfigOption = None,
    socket: SocketOption = None,
) -> None:
    """Copy a running daemon's store, with its perception folder. A daemon can start on the copy.

    Example: covey backup r0-monday.db --config r0.toml
    """
    from agent.client import Client
    from agent.config.daemon import find_socket
    from agent.store.backup import write_backup

    with Client(find_socket(config, socket), _PATIENCE_SECONDS) as client:
        status = client.status()
        write_backup(file, status.robot, client.backup(), Path(status.perception_folder))
    print(f"wrote {file}: {file.stat().st_size:,} bytes")
