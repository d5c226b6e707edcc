"""`covey export`."""

from pathlib import Path
from typing import Annotated

import typer

from agent.cli.daemon_options import ConfigOption, SocketOption


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path("."),
    config: ConfigOption = None,
    socket: SocketOption = None,
) -> None:
    """Write a running daemon's estimate as g2o and TUM, with its objects and dense map if any.

    Example: covey export --config r0.toml --out map
    """
    from agent.client import Client
    from agent.config.daemon import find_socket
    from agent.results.dense_map import write_dense_map
    from agent.results.estimate import write_estimate
    from agent.results.objects import write_objects

    with Client(find_socket(config, socket)) as client:
        status, estimate = client.status(), client.estimate()
    written = write_estimate(out, estimate, status.slipped)
    written += write_objects(out, estimate, Path(status.models) if status.models else None)
    written += write_dense_map(out, Path(status.perception_folder), estimate)
    print(f"{estimate.robot}: {len(estimate.keyframes):,} keyframes in frame {estimate.frame}")
    for path in written:
        print(f"wrote {path}")
