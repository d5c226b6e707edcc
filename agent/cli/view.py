"""`covey view`: a page that shows the map."""

import signal
import sys
from contextlib import ExitStack, suppress
from ipaddress import IPv4Address
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.daemon_options import ConfigOption, SocketOption
from protocol.graph.errors import BadInput

if TYPE_CHECKING:
    from agent.view.state import Source


def command(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FOLDER]", help="Results, or a swarm's control sockets. Left out: one daemon."
        ),
    ] = None,
    config: ConfigOption = None,
    socket: SocketOption = None,
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS:PORT", help="Where to serve. Port 0 takes a free one.")
    ] = "127.0.0.1:8765",
) -> None:
    """Serve a page with the map, links and convergence of a daemon, a swarm or a result.

    Example: covey view covey-demo
    """
    from agent.view.server import serve

    host, port = _address(listen)
    if folder and (config or socket):
        raise BadInput("give a folder, or --config or --socket, not both")
    # As process 1 of a container, it would otherwise ignore SIGTERM.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        source = _folder_source(folder, stack) if folder else _daemon_source(config, socket, stack)
        url = stack.enter_context(serve(source, str(host), port))
        print(f"The view is at {url} until you press Ctrl-C.", flush=True)
        if not host.is_loopback:
            print(f"note: anyone who can reach {listen} can see the map", file=sys.stderr)
        while True:
            signal.pause()


def _address(listen: str) -> tuple[IPv4Address, int]:
    host, _, port = listen.replace("localhost", "127.0.0.1").rpartition(":")
    with suppress(ValueError):
        if 0 <= int(port) < 2**16:
            return IPv4Address(host or "127.0.0.1"), int(port)
    raise BadInput(f"--listen is an IPv4 address and a port, as in 127.0.0.1:8765, not {listen!r}")


def _daemon_source(config: Path | None, socket: Path | None, stack: ExitStack) -> "Source":
    from agent.client import Client
    from agent.config.daemon import find_socket
    from agent.view.live import LiveSource

    path = find_socket(config, socket)
    with Client(path) as client:
        title = f"what {client.status().robot} knows"
    return stack.enter_context(LiveSource(title, lambda: [path]))


def _folder_source(folder: Path, stack: ExitStack) -> "Source":
    from agent.control.address import sockets_in
    from agent.formats.result_files import is_results
    from agent.view.live import LiveSource
    from agent.view.saved import SavedSource

    if not folder.is_dir():
        raise BadInput(f"{folder}: is no folder; give one that `covey solve` or `swarm` wrote")
    if is_results(folder):
        return SavedSource(folder)
    if not sockets_in(folder):
        print(f"note: {folder} has no results; waiting for control sockets", file=sys.stderr)
    return stack.enter_context(LiveSource("swarm", lambda: sockets_in(folder)))
