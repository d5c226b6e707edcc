"""A daemon's config: a TOML file, then the environment, then the default paths."""

import os
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from agent.config.keys import PREFIX, apply_environment, render
from agent.config.network import NetworkSettings
from agent.config.perception import PerceptionSettings
from agent.config.solver import SolverSection
from agent.text.toml import read_toml
from protocol.graph.errors import BadInput
from protocol.graph.keys import NAME_RULE, Name, is_name
from protocol.team.settings import (
    LinkSettings,
    MapSettings,
    ObjectSettings,
    OdometrySettings,
    RendezvousSettings,
    ScanSettings,
    Settings,
)

SYSTEM_CONFIG = Path("/etc/covey/covey.toml")
SYSTEM_STATE = Path("/var/lib/covey")
SYSTEM_SOCKET = Path("/run/covey/control.sock")

_PATH_KEYS = {
    "network": ("credentials",),
    "perception": ("models", "detector", "frames"),
}


class Config(Struct, frozen=True, forbid_unknown_fields=True):
    # The default lets a file leave the name to the environment. `load_config` insists on one.
    name: Annotated[Name, Meta(description=f"This robot, unique in its team: {NAME_RULE}.")] = ""
    team: Annotated[Name, Meta(description="Only robots of one team link.")] = "covey"
    store: Annotated[
        str | None, Meta(description="The SQLite file that keeps the graph across restarts.")
    ] = None
    socket: Annotated[
        str | None, Meta(description="The control socket, for front ends and `covey status`.")
    ] = None
    hold: Annotated[
        bool, Meta(description="Take input and link, but solve nothing until a client releases.")
    ] = False
    solver: SolverSection = SolverSection()
    link: LinkSettings = LinkSettings()
    rendezvous: RendezvousSettings = RendezvousSettings()
    odometry: OdometrySettings = OdometrySettings()
    objects: ObjectSettings = ObjectSettings()
    map: MapSettings = MapSettings()
    scans: ScanSettings = ScanSettings()
    network: NetworkSettings = msgspec.field(default_factory=NetworkSettings)
    perception: PerceptionSettings = PerceptionSettings()

    @property
    def settings(self) -> Settings:
        sections = self.link, self.rendezvous, self.odometry, self.objects, self.map, self.scans
        return Settings(self.solver.settings, *sections)

    @property
    def store_path(self) -> Path:
        return Path(self.store or f"{self.name}.db")

    @property
    def socket_path(self) -> Path:
        return Path(self.socket or f"{self.name}.sock")

    @property
    def perception_folder(self) -> Path:
        return Path(f"{self.store_path}-perception")


def find_config(path: Path | None = None) -> Path | None:
    """The file given, else $COVEY_CONFIG, else the system's if there is one."""
    if path is not None:
        return path
    if named := os.environ.get(f"{PREFIX}CONFIG"):
        return Path(named)
    return SYSTEM_CONFIG if os.path.exists(SYSTEM_CONFIG) else None


def load_config(path: Path | None = None, default_name: str = "") -> Config:
    """The config in force, with every path absolute. Raises BadInput."""
    path = find_config(path)
    table: dict[str, Any] = {}
    if path is not None:
        table = msgspec.to_builtins(read_toml(path, Config))
        _anchor_paths(table, path.absolute().parent)
    if not table.get("name"):
        table.pop("name", None)
    apply_environment(table, Config, os.environ)
    if not table.setdefault("name", default_name):
        raise BadInput(
            f'{path}: `name` is missing: add name = "r0", or set {PREFIX}NAME'
            if path is not None
            else f"no config: pass --config FILE, write {SYSTEM_CONFIG}, or set {PREFIX}NAME"
        )
    _add_default_paths(table, path)
    _anchor_paths(table, Path.cwd())
    if table["store"] == table["socket"]:
        raise BadInput(f"`store` and `socket` are the same path, {table['store']}")
    return msgspec.convert(table, Config)


def find_socket(config: Path | None = None, socket: Path | None = None) -> Path:
    """Where a client finds the daemon."""
    if config is not None and socket is not None:
        raise BadInput("pass --config or --socket, not both")
    if socket is not None:
        return socket
    if config is None and (named := os.environ.get(f"{PREFIX}SOCKET")):
        return Path(named)
    path = find_config(config)
    # A member of the daemon's group may use its socket without being allowed to read its config.
    if config is None and (
        path is None or (path == SYSTEM_CONFIG and not os.access(path, os.R_OK))
    ):
        return SYSTEM_SOCKET
    return load_config(path).socket_path


def write_config(path: Path, config: Config) -> None:
    """Write the keys that differ from their defaults."""
    if not is_name(config.name):
        raise BadInput(f"a robot's name is {NAME_RULE}, not {config.name!r}")
    path.write_text(render(config, every_key=False), encoding="utf-8")


def _add_default_paths(table: dict[str, Any], path: Path | None) -> None:
    store, socket = f"{table['name']}.db", f"{table['name']}.sock"
    if path is None or path.absolute().parent == SYSTEM_CONFIG.parent:
        defaults = {"store": SYSTEM_STATE / store, "socket": SYSTEM_SOCKET}
    else:
        defaults = {"store": path.parent / store, "socket": path.parent / socket}
    for key, default in defaults.items():
        table[key] = table.get(key) or str(default)


def _anchor_paths(table: dict[str, Any], folder: Path) -> None:
    """Make relative paths start at the folder."""
    places = [(table, "store"), (table, "socket")]
    places += [
        (table.get(section, {}), key) for section, keys in _PATH_KEYS.items() for key in keys
    ]
    for holder, key in places:
        if text := holder.get(key):
            if "\0" in text:
                raise BadInput(f"`{key}` is not a path: it holds a NUL character")
            holder[key] = str(folder / os.path.expanduser(text))
