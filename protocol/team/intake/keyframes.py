"""Turns a front end's odometry and keyframes into keyframes that odometry factors tie."""

import math
from itertools import islice

from protocol.graph import pose
from protocol.graph.errors import BadInput
from protocol.graph.factors import relative_pose
from protocol.team.inputs import Keyframe, MatchedKeyframe, Odometry, full_vector
from protocol.team.intake.between_keyframes import BetweenKeyframes
from protocol.team.intake.breaks import Break, find_break, is_a_new_pace
from protocol.team.intake.repeats import Repeats, is_far
from protocol.team.memory.odometry import Sample, Stride, Vector, step
from protocol.team.memory.sessions import Session
from protocol.team.memory.state import Memory
from protocol.team.settings import OdometrySettings

_ANNOUNCED, _RESET = Break("announced"), Break("reset", assumed=True)
_RETRACTED = Break("retraction", assumed=True)
"""What comes after a retraction is kept. Its step counts if that is undone."""
_UNMATCHED = Break("unmatched")
_FIRST_SCAN_REACH = 4.0
"""Keyframe distances: the first scan may be a little older than the odometry."""


class KeyframeIntake:
    """Each method raises BadInput, and changes nothing, if it refuses its input."""

    def __init__(self, memory: Memory, settings: OdometrySettings) -> None:
        self._memory, self._settings = memory, settings
        self._graph, self._track = memory.graph, memory.track
        self._repeats, self._between = Repeats(memory, settings), BetweenKeyframes(memory, settings)

    def odometry(self, odometry: Odometry) -> None:
        if self._memory.uses_scans:
            self._between.guide(
                Sample(odometry.stamp, full_vector(odometry.pose)), odometry.new_session
            )
            return
        if not self._memory.names_keyframes:
            for each in self._repeats.sift(odometry):
                sample = Sample(each.stamp, full_vector(each.pose))
                self._pick(
                    sample, _RESET if each.reset else _ANNOUNCED if each.new_session else None
                )
                self._memory.add_odometry(sample)
            return
        sample = Sample(odometry.stamp, full_vector(odometry.pose))
        if self._between.is_repeat(sample):
            return
        if odometry.reset:
            raise BadInput("`reset` is for a robot that picks its own keyframes from odometry")
        if odometry.new_session:
            raise BadInput("this front end names its keyframes: give `new_session` with the next")
        self._between.take(sample)

    def keyframe(self, keyframe: Keyframe) -> None:
        if self._memory.uses_scans:
            raise BadInput("this robot's keyframes come from its scans, so none can be named")
        odometry = None if keyframe.pose is None else full_vector(keyframe.pose)
        row, old = self._graph.trajectory.rows.get(keyframe.id), self._memory.marginalised
        if row is not None:
            stamp = self._graph.trajectory.stamps[row]
        elif hung := old.find(keyframe.id, self._graph.trajectory.rows):
            stamp = hung.stamp
        else:
            old.note_late(keyframe.id)
            self._add_named(keyframe, odometry)
            return
        known = self._track.poses.get(keyframe.id, odometry if keyframe.id < old.horizon else None)
        if keyframe.stamp not in (None, stamp) or odometry not in (None, known):
            hint = "to name keyframes yourself, feed the first before any odometry"
            if self._memory.names_keyframes:
                hint = f"after a restart, go on from id {max(self._graph.trajectory.ids) + 1}"
            raise BadInput(
                f"keyframe {keyframe.id} is already known, with another stamp or pose; {hint}"
            )

    def matched(self, keyframe: MatchedKeyframe) -> None:
        odometry, record, begins = keyframe.odometry, None, None
        if keyframe.step is not None:
            weights = keyframe.kappa, keyframe.tau
            ends = keyframe.id - 1, keyframe.id
            record = relative_pose.pack(*ends, keyframe.step, *weights, trusted=True)
        elif self._graph.trajectory and not self._follows_picked(keyframe):
            begins = _ANNOUNCED if keyframe.announced else _UNMATCHED
        if odometry:
            self._between.note_keyframe(keyframe.stamp, odometry, begins is not None)
        self._add_keyframe(keyframe.id, keyframe.stamp, odometry, begins, True, record)

    def _follows_picked(self, keyframe: MatchedKeyframe) -> bool:
        """Odometry that came before the first scan has made keyframes, and ties this one on."""
        newest, odometry = self._track.newest, keyframe.fed and keyframe.odometry
        if self._memory.names_keyframes or keyframe.announced or newest is None or not odometry:
            return False
        reach = _FIRST_SCAN_REACH * self._settings.keyframe_distance
        return math.dist(self._track.poses[newest][:3], odometry[:3]) <= reach

    def has_broken_off(self) -> bool:
        """Whether odometry has begun anew since the last keyframe that the front end named."""
        return self._between.broke_at is not None

    def _add_named(self, keyframe: Keyframe, odometry: Vector | None) -> None:
        track, stamp = self._track, keyframe.stamp
        begins = _ANNOUNCED if keyframe.new_session and self._graph.trajectory else None
        # One that comes late, with a lower id, is no sign of a restart.
        follows = (previous := self._previous()) is not None and keyframe.id > previous
        if odometry and follows and not (begins or self._between.lead_to(stamp, odometry)):
            begins = self._break(track.newest_stamp, track.poses[previous or 0], stamp, odometry)
        if odometry:
            self._between.note_keyframe(stamp, odometry, begins is not None)
        self._add_keyframe(keyframe.id, stamp, odometry, begins, named=True)

    def _previous(self) -> int | None:
        """The last keyframe with odometry, unless a session has begun since."""
        newest, later = self._track.newest, self._memory.sessions.later
        unposed = later and later[-1].first not in self._track.poses
        return None if newest is None or (unposed and later[-1].first > newest) else newest

    def _pick(self, sample: Sample, begins: Break | None) -> None:
        latest, newest = self._track.latest, self._track.newest
        if latest is None or newest is None:
            self._add_keyframe(self._next_id(), *sample)
            return
        if latest == (self._track.newest_stamp, self._track.session_start):
            self._memory.sessions.note_second_sample(sample)
        if begins := begins or self._break(*latest, *sample):
            # End the session on a keyframe, so that its last stretch is kept.
            if latest != (self._track.newest_stamp, self._track.poses[newest]):
                self._add_keyframe(self._next_id(), *latest)
        elif not is_far(self._track.poses[newest], sample.pose, self._settings):
            return
        self._add_keyframe(self._next_id(), *sample, begins)

    def _next_id(self) -> int:
        ids = self._graph.trajectory.ids
        return ids[-1] + 1 if ids else 0

    def _break(
        self, start: float | None, before: Vector, end: float | None, after: Vector
    ) -> Break | None:
        stride = Stride.between(start, before, end, after)
        if (stride.seconds or 0.0) >= 0 and self._cancel_a_false_alarm(before, after, stride.speed):
            return None
        return find_break(self._track, stride, after, self._settings)

    def _cancel_a_false_alarm(self, before: Vector, after: Vector, speed: float) -> bool:
        """A long step that began a session was sound, if the very next one is like it."""
        sessions, poses, newest = self._memory.sessions, self._track.poses, self._track.newest
        session = sessions.later[-1] if sessions.later else None
        if session is None or session.first != newest or session.cause not in ("jump", "gap"):
            return False
        last, previous = islice(reversed(poses), 2)
        retracted = self._memory.repairs.private.sessions & {len(sessions) - 1, len(sessions) - 2}
        if (
            retracted
            or poses[last] != before
            or not is_a_new_pace(self._track, poses[previous], before, after, speed)
        ):
            return False
        sessions.cancel_newest()
        self._memory.add_measurement(self._graph.name, self._step(previous, last, before))
        return True

    def _add_keyframe(
        self,
        keyframe: int,
        stamp: float | None,
        odometry: Vector | None,
        begins: Break | None = None,
        named: bool = False,
        record: bytes | None = None,
    ) -> None:
        """`record` is the step to it, where that is not the odometry's."""
        previous, sessions = self._previous(), self._memory.sessions
        if not begins and len(sessions) - 1 in self._memory.repairs.private.sessions:
            begins = _RETRACTED
        tied = not begins or begins.assumed
        if tied and record is None and previous is not None and odometry is not None:
            still = begins == _RESET
            record = self._step(previous, keyframe, None if still else odometry)
        if begins:
            assumed = relative_pose.uid_of(record) if record else None
            self._memory.begin_session(Session(keyframe, begins.cause, assumed))
        self._memory.add_keyframe(keyframe, stamp, odometry, named)
        if record:
            self._memory.add_measurement(self._graph.name, record)

    def _step(self, source: int, target: int, odometry: Vector | None) -> bytes:
        """With no `odometry` at the target, the body has stood still."""
        start = self._track.poses[source]
        vector = pose.to_xyz_xyzw(step(start, odometry or start)).tolist()
        weights = self._settings.kappa, self._settings.tau
        return relative_pose.pack(source, target, vector, *weights, trusted=True)
