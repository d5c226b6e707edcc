"""Which frame each keyframe is in, and the changes of that."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints
from protocol.team.memory.odometry import vector_of
from protocol.team.memory.sessions import Session
from protocol.team.memory.solved import Runs, Solved, unplaced_frame
from protocol.team.status import FrameChange

_KEPT_CHANGES = 256
"""For subscribers that have fallen behind."""


class Frames:
    def __init__(self, robot: str) -> None:
        self.runs: Runs = ((0, robot),)
        self.count = 0
        """Of the changes since the robot started."""
        self._robot, self._site = robot, 0
        self._changes: deque[FrameChange] = deque(maxlen=_KEPT_CHANGES)

    def of(self, keyframe: int) -> str:
        return frame_in(self.runs, keyframe)

    def changes_after(self, count: int) -> tuple[FrameChange, ...]:
        return tuple(each for each in self._changes if each.number > count)

    def follow(self, solved: Solved, sessions: Iterable[Session]) -> None:
        """A session that has begun since that solve is in a frame of its own."""
        newest = solved.own.ids.max(initial=-1)
        runs = dict(solved.runs or [(0, solved.frame)])
        for each in sessions:
            if each.begins_unplaced and each.first > newest:
                runs.setdefault(each.first, unplaced_frame(self._robot, each.first))
        self.runs, self._site = tuple(sorted(runs.items())), solved.site

    def differ_from(self, solved: Solved) -> bool:
        return (solved.runs or ((0, solved.frame),), solved.site) != (self.runs, self._site)

    def note(self, old: str, new: str, new_T_old: Floats | None) -> None:
        self.count += 1
        vector = None if new_T_old is None else vector_of(new_T_old)
        self._changes.append(FrameChange(self.count, old, new, vector))

    def move(
        self, solved: Solved, sessions: Iterable[Session], ids: Ints, before: Floats, after: Floats
    ) -> None:
        """`follow`, and note each change as the newest keyframe that it concerns has moved."""
        runs, repinned = self.runs, solved.site not in (0, self._site)
        self.follow(solved, sessions)
        rows = {
            (frame_in(runs, keyframe), self.of(keyframe)): row
            for keyframe, row in _last_of_each(ids, [first for first, _ in runs + self.runs])
        }
        for (old, new), row in rows.items():
            if old != new or (repinned and new == solved.frame):
                self.note(old, new, after[row] @ pose.inverse(before[row]))


def frame_in(runs: Runs, keyframe: int) -> str:
    return runs[max(bisect_right(runs, keyframe, key=lambda run: run[0]) - 1, 0)][1]


def _last_of_each(ids: Ints, firsts: list[int]) -> Iterator[tuple[int, int]]:
    """The id and the row of the last keyframe before each of the `firsts`, and of the very last."""
    order = ids.argsort()
    for end in sorted({*ids[order].searchsorted(firsts).tolist(), len(ids)} - {0}):
        yield int(ids[order[end - 1]]), int(order[end - 1])
