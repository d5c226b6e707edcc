"""Objects that a robot has mapped twice, on separate visits to a place."""

import numpy as np

from protocol.graph import pose
from protocol.team.objects import uncertainty
from protocol.team.objects.association import MERGE_SIGMAS
from protocol.team.objects.catalogue import Catalogue
from protocol.team.objects.constellation import Star, look_alike_pairs
from protocol.team.objects.course import Course
from protocol.team.objects.matching import SEVERAL, Pair, match

_NEWEST = 10


class Revisits:
    def __init__(self, catalogue: Catalogue, course: Course) -> None:
        self._objects, self._course = catalogue.objects, course
        self._searched_at: int | None = None

    def find(self, stars: list[Star]) -> list[Pair]:
        """Each pair is an older object and its duplicate. `stars` are solved, and oldest first."""
        together = [
            Pair(older, newer, older.shape.turn_between(older.pose, newer.pose))
            for older, newer in look_alike_pairs(stars)
            if self._objects[older.id].views.keys().isdisjoint(self._objects[newer.id].views)
        ]
        if together or len(stars) < 2 * SEVERAL or stars[-1].id == self._searched_at:
            return together
        self._searched_at = stars[-1].id
        return self._drifted_apart(stars)

    def _drifted_apart(self, stars: list[Star]) -> list[Pair]:
        """The newest objects are matched with the old as a neighbour's would be."""
        newest = stars[-min(_NEWEST, len(stars) // 2) :]
        since = min(min(self._objects[star.id].views) for star in newest)
        old = [star for star in stars if self._objects[star.id].last_keyframe < since]
        if not old:
            return []
        drift = self._course.drift(self._objects[old[0].id].last_keyframe, since)
        reach = np.sqrt(uncertainty.gate(MERGE_SIGMAS, 3) * np.trace(drift[:3, :3]))
        places = [np.array([star.pose[:3, 3] for star in part]) for part in (old, newest)]
        nearest = np.linalg.norm(places[0][:, None] - places[1], axis=-1).min(axis=1)
        found = match([old[row] for row in np.flatnonzero(nearest < reach)], newest, None).alignment
        # Two rooms may be furnished alike: only what the odometry could have done is believed.
        return list(found.pairs) if found and all(map(self._within_drift, found.pairs)) else []

    def _within_drift(self, pair: Pair) -> bool:
        older, newer = self._objects[pair.mine.id], self._objects[pair.theirs.id]
        object_T_keyframe = pose.inverse(newer.views[newer.last_keyframe].keyframe_T_object)
        drift = self._course.drift(older.last_keyframe, newer.last_keyframe)
        spread = uncertainty.carried(object_T_keyframe, drift)[:3, :3]
        spread += (pair.mine.metres**2 + pair.theirs.metres**2) * np.eye(3)
        offset = pose.between(pair.theirs.pose, pair.mine.pose)[:3, 3]
        return bool(
            uncertainty.squared_distance(offset, spread) < uncertainty.gate(MERGE_SIGMAS, 3)
        )
