"""Where things are now: the body, the waypoints, and the keyframes that have been marginalised."""

from collections.abc import Iterable

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.team.inputs import Waypoint, full_vector
from protocol.team.intake.keyframes import KeyframeIntake
from protocol.team.memory.odometry import step, vector_of
from protocol.team.memory.solved import unplaced_frame
from protocol.team.memory.state import Memory
from protocol.team.status import CurrentPose, FrameChange, MapPose, MapWaypoint


class Whereabouts:
    def __init__(self, memory: Memory, intake: KeyframeIntake) -> None:
        self._memory, self._intake = memory, intake
        self._trajectory, self._track = memory.graph.trajectory, memory.track

    def pose(self) -> CurrentPose | None:
        memory, trajectory, track = self._memory, self._trajectory, self._track
        if not trajectory:
            return None
        keyframe, keyframe_T_body, stamp = self._body()
        poses, correction = trajectory.poses(), None
        body = vector_of(poses[trajectory.rows[keyframe]] @ keyframe_T_body)
        if track.latest and self.awaits_keyframe:
            (stamp, body), correction = track.latest, vector_of(np.eye(4))
        elif track.newest is not None:
            odometry = pose.from_xyz_xyzw(track.poses[track.newest])
            correction = vector_of(poses[trajectory.rows[track.newest]] @ pose.inverse(odometry))
        return CurrentPose(
            self.frame,
            stamp,
            body,
            correction,
            trajectory.ids[-1],
            trajectory.stamps[-1],
            localised=self.localised,
            session=len(memory.sessions) - 1,
        )

    @property
    def awaits_keyframe(self) -> bool:
        """Odometry has begun anew, and the front end has named no keyframe of it yet."""
        return self._intake.has_broken_off()

    @property
    def frame(self) -> str:
        """The body's."""
        memory, newest = self._memory, self._trajectory.ids[-1]
        sessions = memory.sessions
        if len(sessions) - 1 in memory.repairs.private.sessions:
            return unplaced_frame(
                memory.graph.name, sessions.later[-1].first if sessions.later else 0
            )
        if self.awaits_keyframe:
            return unplaced_frame(memory.graph.name, newest + 1)
        return memory.frames.of(newest)

    @property
    def localised(self) -> bool:
        solved = self._memory.solved
        return bool(self._trajectory) and self.frame == solved.frame and not solved.unconfirmed

    @property
    def frame_count(self) -> int:
        """Of the changes of frame since the robot started."""
        return self._memory.frames.count

    def frame_changes(self, after: int) -> tuple[FrameChange, ...]:
        return self._memory.frames.changes_after(after)

    def on_the_graph(self, keyframe: int | None) -> tuple[int, Floats] | None:
        """A keyframe of the graph, and as seen from it the one named, or else the body."""
        if keyframe is None:
            return self._body()[:2] if self._trajectory else None
        if keyframe in self._trajectory.rows:
            return keyframe, np.eye(4)
        hung = self._memory.marginalised.find(keyframe, self._trajectory.rows)
        return None if hung is None else (hung.root, hung.root_T_keyframe)

    def waypoints(self, name: str | None = None) -> list[MapWaypoint]:
        """All, or the one of that name if there is one."""
        held = self._memory.waypoints.by_name
        names: Iterable[str] = sorted(held) if name is None else held.keys() & {name}
        return [self._waypoint(held[each]) for each in names]

    def marginalised(self, after: int, most: int) -> list[MapPose]:
        """The next by id, about so many. None are left if this is empty."""
        old, rows, poses = (
            self._memory.marginalised,
            self._trajectory.rows,
            self._trajectory.poses(),
        )
        found: list[MapPose] = []
        while not found and (ids := old.ids_after(after, most)):
            after = ids[-1]
            hung = {each: at for each in ids if each not in rows and (at := old.find(each, rows))}
            placed = [poses[rows[at.root]] @ at.root_T_keyframe for at in hung.values()]
            vectors = pose.to_xyz_xyzw(np.reshape(placed, (-1, 4, 4))).tolist()
            found = [
                MapPose(k, at.stamp, tuple(v))
                for (k, at), v in zip(hung.items(), vectors, strict=True)
            ]
        return found

    def _body(self) -> tuple[int, Floats, float | None]:
        """A keyframe, the body as seen from it, and the stamp of that."""
        track, stamp = self._track, self._trajectory.stamps[-1]
        if (
            track.newest is not None
            and track.latest
            and (stamp is None or track.latest.stamp > stamp)
        ):
            return (
                track.newest,
                step(track.poses[track.newest], track.latest.pose),
                track.latest.stamp,
            )
        return self._trajectory.ids[-1], np.eye(4), stamp

    def _waypoint(self, waypoint: Waypoint) -> MapWaypoint:
        assert waypoint.keyframe is not None
        hung = self.on_the_graph(waypoint.keyframe)
        if hung is None or self._memory.in_retracted_session(np.array(hung[0])):
            return MapWaypoint(waypoint.name, waypoint.keyframe, None, None)
        at = self._trajectory.poses()[self._trajectory.rows[hung[0]]] @ hung[1]
        if waypoint.pose is not None:
            at = at @ pose.from_xyz_xyzw(full_vector(waypoint.pose))
        return MapWaypoint(
            waypoint.name, waypoint.keyframe, self._memory.frames.of(hung[0]), vector_of(at)
        )
