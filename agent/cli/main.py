"""The `covey` command: finds the subcommand, and turns errors into one line and an exit code."""

import os
import sys
from importlib import import_module

import typer

from protocol import __version__
from protocol.graph.errors import CoveyError

# Each is a module of this package, with a function `command` or, for a group, a Typer `command`.
COMMANDS = (
    "demo", "solve", "swarm", "info", "eval", "view", "perceive",
    "run", "status", "feed", "export", "anchor", "retract", "retire", "backup",
    "config", "doctor", "team", "compose",
)  # fmt: skip


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"covey {__version__}")
        raise typer.Exit


def build_app(names: tuple[str, ...] = COMMANDS) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback(epilog="Example: covey demo")
    def covey(
        version: bool = typer.Option(
            False, "--version", callback=_show_version, is_eager=True, help="Print the version."
        ),
    ) -> None:
        """Let a team of robots agree on one map, with no server."""

    for name in names:
        command = (module := import_module(f"agent.cli.{name}")).command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name, context_settings=getattr(module, "CONTEXT", None))(command)
    return app


def main() -> None:
    # The blocks are sparse or tiny: BLAS threads only spin, and a swarm has many processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Loading the one command that was asked for keeps `covey status` quick.
    asked = tuple(name for name in sys.argv[1:2] if name in COMMANDS)
    try:
        build_app(asked or COMMANDS)(prog_name="covey")
    except CoveyError as error:
        print(f"covey: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
