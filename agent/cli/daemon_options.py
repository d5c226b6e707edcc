"""The options by which commands name a daemon."""

from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE",
        help="The daemon's config. Left out: $COVEY_CONFIG, else /etc/covey/covey.toml.",
    ),
]
SocketOption = Annotated[
    Path | None,
    typer.Option("--socket", metavar="PATH", help="The daemon's control socket, if no --config."),
]
