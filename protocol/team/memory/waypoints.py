"""What users have attached to keyframes: waypoints, and the pin to a site's coordinates."""

from collections.abc import Mapping

from msgspec import Struct

from protocol.graph.errors import BadInput
from protocol.team.inputs import Waypoint
from protocol.team.limits import MAX_WAYPOINTS
from protocol.team.memory.slots import UnsavedSlots, read_slot

_PREFIX = "waypoint/"


class Pin(Struct, frozen=True, array_like=True):
    keyframe: int
    site_T_keyframe: tuple[float, ...]
    site: int
    """One more than any that the robot had heard of. The highest holds in a team."""


class Waypoints:
    def __init__(self, stored: Mapping[str, bytes], unsaved: UnsavedSlots) -> None:
        self._unsaved = unsaved
        slots = sorted(name for name in stored if name.startswith(_PREFIX))
        kept: list[Waypoint | None] = [
            read_slot(stored, name, Waypoint | None, None) for name in slots
        ]
        self.by_name = {each.name: each for each in kept if each}

    def take(self, waypoint: Waypoint) -> None:
        name = waypoint.name
        if waypoint.keyframe is None:
            if self.by_name.pop(name, None):
                self._unsaved.write(_PREFIX + name, None)
            return
        if name not in self.by_name and len(self.by_name) >= MAX_WAYPOINTS:
            raise BadInput(f"there are already {MAX_WAYPOINTS} waypoints")
        self.by_name[name] = waypoint
        self._unsaved.write(_PREFIX + name, waypoint)
