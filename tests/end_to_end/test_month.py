"""Real daemons through restarts, repairs, backups and a limit on keyframes."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from agent.client import Client, Waypoint
from agent.store.scans import MOUNT_BYTES, ScanStore
from agent.swarm.daemons import Daemons
from agent.swarm.mission import Mission
from protocol.graph import pose
from protocol.team.settings import Settings
from tests.end_to_end.lone_daemon import LoneDaemon, eventually
from tests.protocol.team.month.front_ends import FrontEnd, errors, gap, worst_error
from tests.protocol.team.month.patrol import LAP, Patrol

KEYFRAMES = 15


@contextmanager
def team(names, logs):
    with Daemons(Mission(dict.fromkeys(names, Settings()), {}), logs) as daemons:
        clients = {name: Client(path) for name, path in daemons.sockets.items()}
        for client in clients.values():
            eventually(client.status)
        yield daemons, clients


def at_rest(clients):
    def estimates():
        statuses = [each.status() for each in clients.values()]
        linked = all(
            sum(n.linked for n in each.neighbours) == len(clients) - 1 for each in statuses
        )
        rest = all(each.settled and each.localised for each in statuses)
        one_frame = len({each.frame for each in statuses}) == 1
        return linked and rest and one_frame and {n: each.estimate() for n, each in clients.items()}

    return eventually(lambda: (first := estimates()) and first == estimates() and first, 240)


def test_three_daemons_that_each_restart_ten_times_reach_the_centralised_cost(tmp_path):
    fronts = {name: FrontEnd(name, ord(name), (ord(name) - 97, 0, 0)) for name in "abc"}
    ways = [{"new_session": True}, {}, {"stamp": 0.0}, {"reset": True}]
    with team(fronts, tmp_path) as (daemons, clients):
        for session in range(11):
            for name in fronts if session else ():
                daemons.kill(name)
                daemons.start(name)
            for index, (name, front) in enumerate(fronts.items()):
                if session:
                    front.restart(front.rng.uniform(-8, 8, 3), **ways[(session + index) % 4])
                other = fronts["abc"[index - 1]] if session or index else None
                inputs, ids = front.drive(KEYFRAMES), range(len(front.truth))
                if other:
                    first = KEYFRAMES * front.rng.integers(len(other.truth) // KEYFRAMES)
                    theirs = range(first, first + KEYFRAMES)
                    inputs += front.closures(ids[-KEYFRAMES:], other, theirs, 8)
                eventually(clients[name].status)
                assert not clients[name].feed(inputs)
        estimates = at_rest(clients)
        assert all(len(each.status().sessions) == 11 for each in clients.values())
    above, error = gap(estimates), worst_error(estimates, *fronts.values())
    print(f"{above:.4%} above the optimum, and at most {error:.3f} m from the truth")
    assert above < 0.01 and error < 0.3


def test_a_retraction_reaches_a_daemon_that_was_off(tmp_path):
    fronts, every = {name: FrontEnd(name, ord(name)) for name in "abc"}, range(30)
    odometry = {name: each.drive(30) for name, each in fronts.items()}
    false = replace(fronts["c"].closure(25, fronts["a"], 4, trusted=True), pose=(6, -5, 2.8))
    with team(fronts, tmp_path) as (daemons, clients):
        for name, other in "ab", "bc", "ca":
            clients[name].feed(odometry[name] + fronts[name].closures(every, fronts[other], every))
        clients["c"].feed([false])
        assert worst_error(at_rest(clients), *fronts.values()) > 0.5
        daemons.kill("c")
        [id] = [
            r.id
            for r in clients["a"].residuals(5)
            if r.source == ("c", 25) and r.verdict == "trusted"
        ]
        clients["a"].retract(id)
        daemons.kill("a")
        for name in "ac":
            daemons.start(name)
        assert gap(at_rest(clients), leave_out=[false]) < 1e-3


def test_the_commands_of_an_operator(tmp_path):
    front = FrontEnd("r0", 0)
    with LoneDaemon(tmp_path) as daemon:
        assert "covey_up 0" in daemon.covey("status", "--prometheus").stdout
        client = daemon.start().client
        client.feed([*front.drive(30), Waypoint('the "dock"', 3)])
        poses = client.subscribe()
        assert next(poses).localised
        front.restart((5, 5, 1))
        client.feed(front.drive(30))
        assert "not localised in frame r0" in daemon.covey("status").stdout
        assert "their frame is r0@30" in daemon.covey("export", "--out", tmp_path / "map").stdout
        client.feed(front.closures(range(30, 60), front, range(30)))
        eventually(lambda: client.status().settled)
        assert daemon.covey("anchor", "-4", "7", "0.5", "--keyframe", "3").returncode == 0
        eventually(lambda: client.status().anchored)
        changes = []
        while len(changes) < 3:
            changes += next(poses).frame_changes
            client.feed(front.drive(1))
        assert [(each.old, each.new) for each in changes] == [
            ("r0", "r0@30"),
            ("r0@30", "r0"),
            ("r0", "r0"),
        ]
        [dock] = client.waypoints()
        assert np.allclose(pose.to_xy_yaw(pose.from_xyz_xyzw(dock.pose)), (-4, 7, 0.5))

        listed = daemon.covey("retract", "--top", "2").stdout.splitlines()
        assert len(listed) == 4 and "session 1 from keyframe 30" in listed[3]
        assert daemon.covey("retract", listed[0].split()[0]).returncode == 0
        assert "retracted" in daemon.covey("retract").stdout
        text = daemon.covey("status", "--prometheus").stdout
        samples = {s.name: s for f in text_string_to_metric_families(text) for s in f.samples}
        assert samples["covey_retracted_measurements"].value == samples["covey_up"].value == 1
        assert samples["covey_frame_info"].labels["frame"] == "r0"
        for line, cause in {
            "retract 123": "12 hexadecimal digits",
            "retract --session 7": "no mapping session 7",
            "retract --undo": "needs a measurement",
            "retire r9": "never heard of",
            "anchor 1 2": "POSE has 2 numbers",
            "anchor 1 2 nan": "must be finite",
            "status --prometheus --json": "neither",
            f"backup {daemon.store}": "is no backup",
            f"backup {tmp_path}": "is a folder",
        }.items():
            refused = daemon.covey(*line.split())
            assert refused.returncode == 2 and cause in refused.stderr, line


def test_a_backup_of_a_busy_daemon_with_a_limit_starts_another(tmp_path):
    patrol, limit, copy = (
        Patrol(["r0"], own=5, recall="first"),
        "[map]\nmax_keyframes = 200",
        tmp_path / "b.db",
    )
    with (
        LoneDaemon(tmp_path / "first", limit) as first,
        LoneDaemon(tmp_path / "second", limit) as second,
    ):
        client = first.start().client
        ScanStore(tmp_path / "first/r0.db-perception").keep(
            0, np.eye(4), np.eye(4).tobytes()[:MOUNT_BYTES]
        )
        client.feed(patrol.drive(6 * LAP)["r0"])
        eventually(lambda: client.status().marginalised)
        with ThreadPoolExecutor() as pool:
            for _ in range(2):
                backup = pool.submit(first.covey, "backup", copy)
                while not backup.done():
                    client.feed(patrol.drive(1)["r0"])
                assert backup.result().returncode == 0, backup.result().stderr
        assert len(ScanStore(tmp_path / "b.db-perception").read()) == 1
        assert not [*first.store.parent.glob("*backup*"), *tmp_path.glob(".*")]
        shutil.copyfile(copy, second.store)
        eventually(lambda: client.status().settled)
        first.process.kill()
        first.process.wait()
        truth = np.array(patrol.fronts["r0"].truth)[:, :3, 3]
        for daemon, least in (first, len(truth)), (second, 6 * LAP):
            started = daemon.start().client
            eventually(lambda started=started: started.status().settled)
            assert daemon.client.status().keyframes <= 200
            assert daemon.covey("export", "--out", tmp_path / "map").returncode == 0
            found = np.loadtxt(tmp_path / "map/r0.tum")[:, 1:4]
            assert len(found) >= least and errors(found, truth[: len(found)]).max() < 0.3
            assert not json.loads((tmp_path / "map/report.json").read_text())["unplaced"]


@pytest.mark.parametrize("line", [{"type": "retract"}, {"type": "anchor", "pose": [0, 0, 0]}])
def test_an_operation_on_an_empty_daemon_is_refused(tmp_path, line):
    with LoneDaemon(tmp_path) as daemon, daemon.start().connect() as raw:
        assert not raw.ask(line)["ok"] and raw.ask({"type": "residuals"}) == {
            "ok": True,
            "result": [],
        }
