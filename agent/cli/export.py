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
    from msgspec.structs import replace

    from agent.client import Client
    from agent.config.daemon import find_socket
    from agent.results.dense_map import write_dense_map
    from agent.results.estimate import write_estimate
    from agent.results.objects import write_objects

    with Client(find_socket(config, socket)) as client:
        status, estimate = client.status(), client.estimate()
        if status.marginalised:
            # The estimate comes first: what is marginalised meanwhile is then in both.
            keyframes = {each.id: each for each in (*client.marginalised(), *estimate.keyframes)}
            estimate = replace(estimate, keyframes=[keyframes[id] for id in sorted(keyframes)])
    written = write_estimate(out, estimate, status.slipped)
    written += write_objects(out, estimate, Path(status.models) if status.models else None)
    written += write_dense_map(out, Path(status.perception_folder), estimate)
    print(f"{estimate.robot}: {len(estimate.keyframes):,} keyframes in frame {estimate.frame}")
    for first, last, frame in estimate.unplaced:
        print(f"keyframes {first} to {last} are not placed in it: their frame is {frame}")
    for path in written:
        print(f"wrote {path}")
