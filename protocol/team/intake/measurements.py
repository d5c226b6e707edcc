"""Turns a front end's measurements into factors. A refusal is a BadInput, and changes nothing."""

from protocol.graph.errors import BadInput
from protocol.graph.factors import relative_pose
from protocol.team.inputs import Measurement, full_vector
from protocol.team.limits import MAX_ROBOTS, MAX_SHARED, MAX_WAITING
from protocol.team.memory.state import Memory
from protocol.team.settings import OdometrySettings


class MeasurementIntake:
    def __init__(self, memory: Memory, settings: OdometrySettings) -> None:
        self._memory, self._settings, self._graph = memory, settings, memory.graph

    def measurement(self, measurement: Measurement) -> None:
        graph = self._graph
        source_robot = measurement.source_robot or graph.name
        target_robot = measurement.target_robot or graph.name
        if graph.name not in (source_robot, target_robot):
            raise BadInput(f"neither end of the measurement is a keyframe of {graph.name}")
        if (source_robot, measurement.source) == (target_robot, measurement.target):
            raise BadInput(f"the measurement joins keyframe {measurement.source} to itself")
        ends = (source_robot, measurement.source), (target_robot, measurement.target)
        if graph.waiting >= MAX_WAITING and any(
            robot == graph.name and keyframe not in graph.trajectory.rows
            for robot, keyframe in ends
        ):
            raise BadInput(f"{MAX_WAITING} measurements already wait for unknown keyframes")
        outgoing = source_robot == graph.name
        other = target_robot if outgoing else source_robot
        record = relative_pose.pack(
            measurement.source,
            measurement.target,
            full_vector(measurement.pose),
            measurement.kappa or self._settings.kappa,
            measurement.tau or self._settings.tau,
            trusted=measurement.trusted,
            forward=other == graph.name or outgoing == self._is_lower_than(other),
            copy=measurement.copy,
        )
        mine = [keyframe for robot, keyframe in ends if robot == graph.name]
        if not self._memory.marginalised.had_measurement(mine, relative_pose.uid_of(record)):
            self._memory.add_measurement(other, record)

    def _is_lower_than(self, neighbour: str) -> bool:
        if neighbour not in self._graph.shared and len(self._graph.shared) >= MAX_ROBOTS:
            raise BadInput(f"measurements already name {MAX_ROBOTS} other robots")
        shared = self._graph.shared_with(neighbour)
        if len(shared.made) >= MAX_SHARED:
            raise BadInput(f"there are already {MAX_SHARED} measurements to {neighbour}")
        return shared.lower
