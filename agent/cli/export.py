"""`covey export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.daemon_options import ConfigOption, SocketOption
from protocol.graph.errors import BadInput, CoveyError

if TYPE_CHECKING:
    from agent.client import Client, DaemonStatus, Estimate


def command(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FOLDER]",
            help="A team's control sockets, for one dense map of all its robots.",
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path("."),
    config: ConfigOption = None,
    socket: SocketOption = None,
) -> None:
    """Write a running daemon's estimate as g2o and TUM, with its objects and dense map if any.

    Example: covey export --config r0.toml --out map
    """
    from agent.client import Client
    from agent.config.daemon import find_socket
    from agent.control.address import sockets_in
    from agent.results.dense_map import camera_views
    from agent.results.estimate import check_has_keyframes, write_estimate
    from agent.results.objects import write_objects
    from agent.results.team_scans import write_team_scans

    if folder and (config or socket):
        raise BadInput("give a folder, or --config or --socket, not both")
    if not (sockets := sockets_in(folder) if folder else [find_socket(config, socket)]):
        raise BadInput(f"{folder}: has no daemon's control socket")
    statuses, estimates, scans, views, fault = {}, {}, {}, {}, None
    for path in sockets:
        with Client(path) as client:
            status = client.status()
            robot = status.robot
            statuses[robot], estimates[robot] = status, _whole(client, status)
            try:
                scans[robot] = (
                    [] if status.scans.state == "off" else [*client.kept_scans(poses=True)]
                )
            except BadInput as error:
                fault = error  # The trajectory can still be written.
        check_has_keyframes(estimates[robot])
        views[robot] = camera_views(Path(status.perception_folder), estimates[robot])
    dense = write_team_scans(out, estimates, scans, views)
    written = []
    for robot, estimate in estimates.items():
        status, own = statuses[robot], out / robot if folder else out
        written += write_estimate(own, estimate, status.slipped, dense)
        written += write_objects(own, estimate, Path(status.models) if status.models else None)
        print(f"{robot}: {len(estimate.keyframes):,} keyframes in frame {estimate.frame}")
        for first, last, frame in estimate.unplaced:
            print(f"keyframes {first} to {last} are not placed in it: their frame is {frame}")
    for path in written + dense.paths:
        print(f"wrote {path}")
    if fault:
        raise CoveyError(f"the scans are left out: {fault}")


def _whole(client: "Client", status: "DaemonStatus") -> "Estimate":
    """With the keyframes that have been marginalised."""
    from msgspec.structs import replace

    estimate = client.estimate()
    if not status.marginalised:
        return estimate
    # The estimate comes first: what is marginalised meanwhile is then in both.
    keyframes = {each.id: each for each in (*client.marginalised(), *estimate.keyframes)}
    return replace(estimate, keyframes=[keyframes[id] for id in sorted(keyframes)])
