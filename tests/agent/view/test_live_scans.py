"""The view's copy of a daemon's scans, and what is made from it."""

import base64
import json
import zlib
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from agent.control.api import ScanStatus
from agent.formats.kept_scans import KeptScans
from agent.view import live_scans
from agent.view.follower import Follower
from agent.view.grid import MAX_SIDE
from agent.view.live_grids import LiveGrids
from agent.view.prometheus import metrics
from protocol.graph.errors import CoveyError
from protocol.team.status import Estimate, MapPose
from tests.agent.swarm.statuses import FIRST
from tests.agent.view.test_figures import of_daemon


class Daemon:
    """Stands in for a follower's client. Keyframe n is at x = n * `step`."""

    def __init__(self, keyframes, points=10):
        self.ids, self.kept, self.unplaced = list(range(keyframes)), keyframes, []
        self.points, self.reach, self.step, self.uptime = points, 1000, 1.0, 9.0
        self.state, self.frame, self.sent = "running", "r0", []
        self.follower = Follower(Path("none"))
        self.follower.client = self

    def status(self):
        status = replace(FIRST, keyframes=len(self.ids), frame=self.frame)
        return of_daemon(status, uptime=self.uptime, scans=ScanStatus(self.state))

    def estimate(self):
        keyframes = [MapPose(id, None, (id * self.step, 0, 0, 0, 0, 0, 1)) for id in self.ids]
        return Estimate("r0", self.frame, True, keyframes, {}, [], [], self.unplaced)

    def kept_scans(self, after):
        for id in range(after + 1, self.kept):
            self.sent.append(id)
            yield KeptScans(id, (0.0, 0.0), np.full((self.points, 2), self.reach, "<i2").tobytes())

    def drawn(self, **options):
        self.follower.refresh(draw=True, urgent=True, **options)
        return list(map(int, json.loads(self.follower.drawing)["scanned"]))

    def lacking(self, edition=0, held=0):
        return json.loads(self.follower.scans.lacking(edition, held))

    def steps(self):
        parts = (base64.b64decode(upright) for _, _, upright, _ in self.lacking()["scans"])
        return np.frombuffer(b"".join(parts), "<i2")


def test_each_scan_is_fetched_and_sent_once():
    daemon = Daemon(3)
    assert daemon.drawn() == [0, 1, 2]
    edition = daemon.lacking()["edition"]
    daemon.ids, daemon.kept = [0, 1, 2, 3], 4
    assert daemon.drawn() == daemon.sent == [0, 1, 2, 3]
    assert [id for id, *_ in daemon.lacking(edition, 3)["scans"]] == ["3"]


def test_a_daemon_without_scans_is_not_asked_for_them():
    daemon = Daemon(3)
    daemon.state = "off"
    assert daemon.drawn() == daemon.sent == []
    assert "scan" not in metrics(daemon.status())


def test_only_placed_keyframes_of_the_estimate_are_drawn():
    daemon = Daemon(6)
    daemon.ids, daemon.unplaced = [0, 2, 3, 4], [(3, 3, "lost")]
    assert daemon.drawn() == [0, 2, 4]
    daemon.ids, daemon.unplaced = [0, 3, 4], []
    assert daemon.drawn() == [0, 3, 4]
    daemon.ids = [0, 1, 3, 4]
    assert daemon.drawn() == [0, 1, 3, 4]


def test_ids_that_are_used_again_get_their_new_scans():
    daemon = Daemon(3)
    daemon.kept = 4  # Ahead of the robot's store.
    daemon.drawn()
    daemon.ids, daemon.reach = [0, 1, 2, 3], 500
    daemon.drawn()
    assert daemon.steps()[-1] == 500
    edition, daemon.uptime, daemon.reach = daemon.lacking()["edition"], 1.0, 700
    assert daemon.drawn() == [0, 1, 2, 3]
    assert set(daemon.steps()) == {700} and daemon.lacking(edition, 4)["first"] == 0


def test_a_large_map_is_thinned_evenly_and_seldom():
    daemon, editions = Daemon(0, points=2000), set()
    for count in range(5, 301, 5):
        daemon.ids, daemon.kept = list(range(count)), count
        drawn = daemon.drawn(most_points=20_000)
        editions.add(daemon.lacking()["edition"])
        assert 9000 < len(daemon.steps()) / 2 <= 20_000
    assert len(editions) < 8 and np.diff([*drawn, 300]).max() <= 16
    daemon.drawn(most_points=100)
    assert 0 < len(daemon.steps()) / 2 <= 100


def test_a_backlog_is_fetched_in_turns(monkeypatch):
    monkeypatch.setattr(live_scans, "_FETCH_SECONDS", -1.0)
    daemon = Daemon(2)
    assert [daemon.drawn() for _ in range(3)] == [[0], [0, 1], [0, 1]]


def test_unreadable_scans_leave_the_trajectory():
    def damaged(after):
        raise CoveyError("the store is damaged")

    daemon = Daemon(2)
    daemon.kept_scans = damaged
    assert daemon.drawn() == [] and not daemon.follower.down
    assert "damaged" in daemon.follower.scans.problem


def test_grids_are_bounded_and_made_only_after_a_change():
    near, far, grids = Daemon(3), Daemon(50), LiveGrids()
    far.frame, far.step = "r1", 1000.0

    def versions():
        near.drawn(), far.drawn()
        grids.refresh([near.follower.scans.placed, far.follower.scans.placed], urgent=True)
        return grids.versions()

    assert versions() == versions() == {"r0": 1, "r1": 2}
    grid = json.loads(grids.get("r1"))
    assert grid["columns"] <= MAX_SIDE / 2**0.5 and 2 in zlib.decompress(
        base64.b64decode(grid["cells"])
    )
    far.frame = "r0"
    assert versions() == {"r0": 3} and json.loads(grids.get("r1")) is None


def test_scans_are_counted_for_prometheus():
    status = of_daemon(FIRST, scans=ScanStatus("failed", True, scans=9, places=2, closures=1))
    families = text_string_to_metric_families(metrics(status))
    values = {sample.name: sample.value for family in families for sample in family.samples}
    names = "scans_total", "places", "scan_closures_total", "places_shared", "scan_matching_failed"
    assert [values[f"covey_{name}"] for name in names] == [9, 2, 1, 1, 1]
