"""The arguments that `solve`, `swarm` and `demo` share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agent.swarm.request import DEFAULTS, METHODS

Input = Annotated[
    Path,
    Argument(
        metavar="INPUT",
        readable=False,
        help="A graph or scans, a folder with one for each robot, a .jrl log or .toml scenario.",
    ),
]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
Robots = Annotated[
    int | None,
    Option(
        metavar="N", help="Cut one graph with plain ids, or log of scans, into this many robots."
    ),
]
_METHOD_HELP = f"{', '.join(METHODS)} (the last two are centralised)."
Method = Annotated[str, Option(metavar="M", help=_METHOD_HELP)]
MethodIfNamed = Annotated[
    str | None, Option(metavar="M", help=_METHOD_HELP, show_default=DEFAULTS.method)
]
Gamma = Annotated[
    float | None,
    Option(
        metavar="G", help="Relaxation of sor and jor, in (0, 2).", show_default=f"{DEFAULTS.gamma}"
    ),
]
Eta = Annotated[
    float | None,
    Option(
        metavar="E",
        help="dgs, sor and jor end a stage when no robot changes more than this.",
        show_default=f"{DEFAULTS.eta}",
    ),
]
Robust = Annotated[bool, Option("--robust", help="Find and reject false measurements.")]
Replay = Annotated[
    float | None,
    Option(
        metavar="SPEED", help="Feed a log or scenario by its stamps, at this many times real time."
    ),
]
View = Annotated[bool, Option("--view", help="Serve a live view of the map on loopback.")]
