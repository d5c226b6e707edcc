"""A scenario file: who drives where, and what their sensors and radios are like."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace

from agent.swarm.objects.scenes import SceneSettings, tour
from agent.swarm.synthetic import Noise, robot_names
from agent.text.reading import suffix
from agent.text.toml import read_toml
from protocol.graph.keys import Name, name_order

MAX_ROBOTS = 200  # As many as `covey swarm` starts.
MAX_SECONDS = 86_400

Count = Annotated[int, Meta(ge=1, le=MAX_ROBOTS)]
Metres = Annotated[float, Meta(gt=0, le=1e6)]
Seconds = Annotated[float, Meta(ge=0, le=MAX_SECONDS)]
Point = Annotated[
    tuple[Annotated[float, Meta(ge=-1e6, le=1e6)], ...], Meta(min_length=2, max_length=3)
]


class ScenarioRobot(Struct, frozen=True, forbid_unknown_fields=True):
    """One robot. Without a path, it walks at random."""

    name: Name
    path: Annotated[tuple[Point, ...], Meta(min_length=2, max_length=10_000)] | None = None
    speed: Annotated[float, Meta(ge=0.01, le=1000)] = 1.0


class GridSettings(Struct, frozen=True, forbid_unknown_fields=True):
    robots: Count


class Walk(Struct, frozen=True, forbid_unknown_fields=True):
    seconds: Annotated[float, Meta(gt=0, le=MAX_SECONDS)] = 60.0
    size: Annotated[float, Meta(ge=4, le=1e6)] = 20.0
    """The side of the square that the walk stays in."""


class Closures(Struct, frozen=True, forbid_unknown_fields=True):
    range: Metres = 2.0
    """How near an earlier keyframe must be for a robot to recognise it."""
    outliers: Annotated[float, Meta(ge=0, le=1)] = 0.0
    """The share that are false."""


class Lidar(Struct, frozen=True, forbid_unknown_fields=True):
    beams: Annotated[int, Meta(ge=1, le=128)] = 1
    """One is a 2D scanner."""
    columns: Annotated[int, Meta(ge=90, le=4096)] | None = None
    """In a turn."""
    rate: Annotated[float, Meta(ge=0.5, le=50)] = 10.0


class ScenarioRadio(Struct, frozen=True, forbid_unknown_fields=True):
    range: Metres = 10.0
    loss: Annotated[float, Meta(ge=0, le=0.9)] = 0.0
    delay: Annotated[float, Meta(ge=0, le=10)] = 0.0
    bandwidth: Annotated[float, Meta(ge=1000, le=1e12)] | None = None
    regroup: bool = True
    """When the last robot stops, all are in range."""


class ScenarioCrash(Struct, frozen=True, forbid_unknown_fields=True):
    robot: Name
    at: Seconds
    seconds: Seconds = 2.0


class Scenario(Struct, frozen=True, forbid_unknown_fields=True):
    robots: (
        Count
        | Annotated[tuple[ScenarioRobot, ...], Meta(min_length=1, max_length=MAX_ROBOTS)]
        | None
    ) = None
    grid: GridSettings | None = None
    seed: Annotated[int, Meta(ge=0)] = 0
    noise: Noise | None = None
    walk: Walk = Walk()
    closures: Closures = Closures()
    radio: ScenarioRadio = ScenarioRadio()
    objects: SceneSettings | None = None
    lidar: Lidar | None = None
    crashes: Annotated[tuple[ScenarioCrash, ...], Meta(max_length=1000)] = ()

    def __post_init__(self) -> None:
        if (self.robots is None) == (self.grid is None):
            raise ValueError("a scenario needs either `robots` or `[grid]`, and not both")
        if self.grid and (self.walk, self.closures) != (Walk(), Closures()):
            raise ValueError("`[walk]` and `[closures]` do not apply to a `[grid]`")
        if self.objects and (self.grid, self.walk, self.closures) != (None, Walk(), Closures()):
            raise ValueError("`[grid]`, `[walk]` and `[closures]` do not apply with `[objects]`")
        if self.lidar and (self.grid, self.objects, self.closures) != (None, None, Closures()):
            raise ValueError("`[grid]`, `[objects]` and `[closures]` do not apply with `[lidar]`")
        names = [driver.name for driver in self.drivers()]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"`robots` names {name} twice")
        self._check_crashes(names)

    def _check_crashes(self, names: list[str]) -> None:
        back_at: dict[str, float] = {}
        for crash in sorted(self.crashes, key=lambda crash: crash.at):
            if crash.robot not in names:
                raise ValueError(f"`crashes` names {crash.robot}, which is not one of the robots")
            if crash.at <= back_at.get(crash.robot, -1.0):
                raise ValueError(f"`crashes`: {crash.robot} is still down at {crash.at:g} s")
            back_at[crash.robot] = crash.at + crash.seconds

    def drivers(self) -> list[ScenarioRobot]:
        """Every robot, lowest name first."""
        robots = self.grid.robots if self.grid else self.robots or ()
        if isinstance(robots, int):
            robots = tuple(ScenarioRobot(name) for name in robot_names(robots))
        drivers = sorted(robots, key=lambda driver: name_order(driver.name))
        if scene := self.objects:
            return [replace(one, path=one.path or tour(scene, i)) for i, one in enumerate(drivers)]
        return drivers


def is_scenario(path: Path) -> bool:
    return suffix(path) == ".toml"


def read_scenario(path: Path) -> Scenario:
    return read_toml(path, Scenario)
