"""What the page asks for, and what a source of it must give."""

from collections.abc import Iterable
from typing import Protocol

from msgspec import Struct

from agent.results.palette import robot_colour
from protocol.graph.keys import name_order


class RobotState(Struct):
    name: str
    frame: str
    keyframes: int
    activity: str
    links: list[str]
    drawing: int
    """Changes whenever its drawing does; 0 while it has none."""


class State(Struct):
    title: str
    live: bool
    robots: list[RobotState]
    colours: dict[str, str]
    facts: list[tuple[str, str]]
    details: list[tuple[str, str]]
    """Facts that take a line each. One with no text is not shown."""
    events: list[tuple[float, str]] = []
    grids: dict[str, int] = {}
    """For each frame that has one, a number that changes whenever it does."""
    clouds: list[str] = []
    """The frames that have a saved one."""


class ChartPoint(Struct, array_like=True):
    cost: float | None
    change: float | None
    bytes_sent: int


History = list[tuple[float, dict[str, ChartPoint]]]
"""Seconds since the view began, and each robot's figures then."""


class Source(Protocol):
    def state(self) -> State: ...

    def history(self) -> History: ...

    def drawing(self, robot: str) -> bytes | None:
        """As JSON, like all below."""

    def scans(self, robot: str, edition: int, held: int) -> bytes | None:
        """Those that a page lacks, if it holds so many of that edition."""

    def cloud(self, frame: str) -> bytes | None: ...

    def grid(self, frame: str) -> bytes | None: ...


def colours(robots: Iterable[str]) -> dict[str, str]:
    return {name: robot_colour(at) for at, name in enumerate(sorted(set(robots), key=name_order))}
