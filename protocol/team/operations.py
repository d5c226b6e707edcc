"""What an operator may ask of a robot. A refusal is a BadInput, and changes nothing."""

import re
from collections.abc import Callable

import numpy as np

from protocol.graph import pose
from protocol.graph.errors import BadInput
from protocol.team.inputs import PoseVector, full_vector
from protocol.team.listing import list_own, list_shared
from protocol.team.memory.odometry import vector_of
from protocol.team.memory.repair_entries import Retired, Retracted
from protocol.team.memory.state import Memory
from protocol.team.memory.waypoints import Pin
from protocol.team.methods import Methods
from protocol.team.objects.memory import ObjectMemory
from protocol.team.residuals import ID_DIGITS, worst
from protocol.team.status import Residual
from protocol.team.whereabouts import Whereabouts


class Operations:
    def __init__(
        self, memory: Memory, objects: ObjectMemory, methods: Methods, whereabouts: Whereabouts
    ) -> None:
        self._memory, self._objects, self._repairs = memory, objects, memory.repairs
        self._methods, self._whereabouts, self._name = methods, whereabouts, memory.graph.name

    def residuals(self, count: int) -> Callable[[], list[Residual]]:
        return worst(self._memory, self._objects, count)

    def retract_measurement(self, id: str, undo: bool = False) -> None:
        if not re.fullmatch(f"[0-9a-fA-F]{{{ID_DIGITS}}}", id):
            raise BadInput(f"a measurement's id is {ID_DIGITS} hexadecimal digits")
        memory, objects = self._memory, self._objects
        for listed in list_own(memory, objects), *list_shared(memory, objects):
            ids = listed.ids().view(np.uint64) >> np.uint64(64 - 4 * ID_DIGITS)
            for uid in listed.entries["uid"][ids == int(id, 16)].tolist():
                if listed.lower == listed.higher:
                    self._repairs.retract_measurements([uid], not undo)
                else:
                    self._repairs.switch(Retracted(0, listed.lower, listed.higher, uid), not undo)
                return
        raise BadInput(f"{self._name} holds no measurement {id}: ask a robot at one of its ends")

    def retract_session(self, number: int, undo: bool = False) -> None:
        sessions, horizon = self._memory.sessions, self._memory.marginalised.horizon
        if not (self._memory.graph.trajectory and 0 <= number < len(sessions)):
            count = len(sessions) if self._memory.graph.trajectory else 0
            raise BadInput(f"{self._name} has no mapping session {number}: it has {count}, from 0")
        if not undo and number not in self._repairs.private.sessions:
            if len(self._repairs.private.sessions) + 1 == len(sessions):
                raise BadInput(
                    f"mapping session {number} is the only one left: begin another first"
                )
            if (sessions.later[number - 1].first if number else 0) < horizon:
                raise BadInput(
                    f"mapping session {number} is marginalised, and part of the map for good"
                )
        self._repairs.retract_session(number, not undo)

    def retire(self, robot: str, undo: bool = False) -> None:
        if robot == self._name and not undo:
            raise BadInput(f"{robot} cannot retire itself: ask a robot that stays in the team")
        repair = Retired(0, robot)
        if not (self._methods.knows(robot) or repair.key in self._repairs.held):
            raise BadInput(f"{self._name} has never heard of a robot {robot}")
        self._repairs.switch(repair, not undo)

    def anchor(self, at: PoseVector, keyframe: int | None = None) -> None:
        """Give the map the coordinates in which that keyframe, or else the body now, is `at`."""
        memory, site_T_target = self._memory, pose.from_xyz_xyzw(full_vector(at))
        if self._methods.lock_step:
            raise BadInput(f"a frame can be anchored under condensed, not {self._methods.name}")
        if memory.graph.planar and not pose.are_planar(site_T_target):
            raise BadInput("the map is planar, so its anchor is x, y and yaw")
        if keyframe is None and self._whereabouts.awaits_keyframe:
            raise BadInput("the odometry has begun anew, and no keyframe of it has been fed yet")
        hung = self._whereabouts.on_the_graph(keyframe)
        if hung is None:
            raise BadInput(
                f"{self._name} has no keyframe {'yet' if keyframe is None else keyframe}"
            )
        root, root_T_target = hung
        if memory.in_retracted_session(np.array(root)):
            raise BadInput(f"keyframe {root} is in a mapping session that is retracted")
        sites = [each.site for each in (memory.pin, memory.solved.claim) if each]
        site = max([self._methods.highest_site, *sites]) + 1
        memory.set_pin(Pin(root, vector_of(site_T_target @ pose.inverse(root_T_target)), site))
