"""A scan matcher's search with a few places of its own, for a neighbour that sends anything."""

from functools import cache
from random import Random

import numpy as np

from agent.daemon.perception.scans.jobs import ScanJob, ScanResult
from agent.daemon.perception.scans.search import Search
from agent.store.lidar import LidarStore
from perception.scans.archive import Place
from perception.scans.descriptor import describe
from perception.scans.keyframe import Keyframe
from perception.scans.local_map import local_map
from perception.scans.mapper import ScanMapper
from perception.scans.packing import pack, unpack
from perception.scans.scale import SCALES
from protocol.graph import pose

FRAME, TAG, PEER = 7, 100, "r1"
_CORNERS = [[-6, -4], [9, -4], [9, 1], [4, 1], [4, 7], [-2, 7], [-6, 3], [-6, -4]]
_MOST_STEPS = 100


@cache
def room(dimensions):
    """A keyframe in a room with no symmetry, its packed local map, and its descriptor."""
    points = np.linspace(_CORNERS[:-1], _CORNERS[1:], 150).reshape(-1, 2)
    if dimensions == 3:
        walls = [np.insert(2 * points, 2, z, axis=1) for z in np.arange(0, 3, 0.4)]
        floor = np.mgrid[-8:8:0.4, -6:6:0.4, 0:1].reshape(3, -1).T
        points = np.vstack([*walls, floor])
    keyframe = Keyframe(0.0, points, np.zeros(dimensions), np.eye(4), None)
    content = pack(local_map(keyframe, [keyframe]))
    return keyframe, content, describe(unpack(content))


class Searching:
    """It has one place, at the origin of `FRAME`."""

    def __init__(self, dimensions=2, seed=0):
        store, random = LidarStore(), Random(seed)
        keyframe, content, self.descriptor = room(dimensions)
        store.keep_keyframe(0, 0, keyframe)
        store.keep_place(Place(0, TAG, self.descriptor), content)
        self.mapper = ScanMapper(SCALES[dimensions], store, 1, random)
        self.closures, self._search = [], Search(self.mapper, store, random)
        arrays = np.array([0]), np.array([FRAME]), pose.identity(1)
        self._search.step(ScanJob(solution=tuple(a.tobytes() for a in arrays)), [], ScanResult())

    def hear(self, *news):
        """What it sends, by the time that it has nothing more to do."""
        result, unread = ScanResult(), [(PEER, each) for each in news]
        for _ in range(_MOST_STEPS):
            self._search.step(ScanJob(), unread, result)
            unread = []
            if not result.busy:
                self.closures += result.closures
                return [message for _, message in result.messages]
        raise AssertionError("the search does not end")
