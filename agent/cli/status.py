"""`covey status`."""

import sys
import time
from typing import Annotated

import msgspec
import typer

from agent.cli.daemon_options import ConfigOption, SocketOption
from agent.client import Client, Unreachable
from agent.config.daemon import find_socket
from agent.view.prometheus import metrics
from agent.view.status_text import describe
from protocol.graph.errors import BadInput

_PATIENCE_SECONDS = 10.0  # A person is waiting, so a hung daemon must show soon.
_WATCH_SECONDS = 1.0  # The default rest between epochs.
_CLEAR_SCREEN = "\x1b[H\x1b[2J"


def command(
    config: ConfigOption = None,
    socket: SocketOption = None,
    watch: Annotated[bool, typer.Option("--watch", help="Repeat each second.")] = False,
    json: Annotated[bool, typer.Option("--json", help="Print one line of JSON.")] = False,
    prometheus: Annotated[
        bool, typer.Option("--prometheus", help="Print metrics, as node_exporter reads them.")
    ] = False,
) -> None:
    """Say whether a daemon is working, and what it is waiting for. Exit 1 if it does not answer.

    Example: covey status --config r0.toml
    """
    if prometheus and (watch or json):
        raise BadInput("--prometheus goes with neither --watch nor --json")
    with Client(find_socket(config, socket), _PATIENCE_SECONDS) as client:
        if prometheus:
            _print_metrics(client)
        elif watch:
            _watch(client, json)
        else:
            print(_report(client, json))


def _print_metrics(client: Client) -> None:
    try:
        print(metrics(client.status()))
    except Unreachable:
        print(metrics(None))
        raise


def _report(client: Client, json: bool) -> str:
    status = client.status()
    return msgspec.json.encode(status).decode() if json else describe(status)


def _watch(client: Client, json: bool) -> None:
    """Goes on through the daemon's restarts."""
    between = "" if json else _CLEAR_SCREEN if sys.stdout.isatty() else "\n"
    while True:
        try:
            print(between + _report(client, json), flush=True)
        except Unreachable as error:
            print(f"{between}{error}", file=sys.stderr, flush=True)
        time.sleep(_WATCH_SECONDS)
