"""A real daemon's life, and the commands that talk to it."""

import json
import os
import re
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from agent.client import Client, Keyframe, Odometry, Unreachable
from tests.agent.formats.test_bag import record
from tests.end_to_end.lone_daemon import LoneDaemon, eventually
from tests.end_to_end.teams import COVEY, vertices, write_grid

ROOT = Path(__file__).parents[2]


@pytest.fixture
def daemon(tmp_path):
    with LoneDaemon(tmp_path) as daemon:
        yield daemon


def solved(daemon):
    return eventually(lambda: (status := daemon.client.status()).settled and status.last_solve)


def test_a_graph_is_fed_held_solved_exported_and_resumed(tmp_path):
    with LoneDaemon(tmp_path, "hold = true") as daemon:
        graph = write_grid(tmp_path / "grid.g2o", 1)
        daemon.start()
        assert "no keyframes yet" in daemon.covey("export", "--out", tmp_path / "map").stderr
        assert daemon.covey("feed", graph).returncode == 0
        assert "the release of its hold" in daemon.covey("status").stdout
        assert daemon.client.status().last_solve is None
        daemon.client.release()
        assert solved(daemon).result == "converged"
        estimate = daemon.client.estimate()
        assert daemon.covey("export", "--out", tmp_path / "map").returncode == 0
        poses = [keyframe.pose for keyframe in estimate.keyframes]
        np.testing.assert_allclose(vertices(tmp_path / "map")[:, 1:], poses, atol=1e-6)
        np.testing.assert_allclose(np.loadtxt(tmp_path / "map/r0.tum")[:, 1:], poses, atol=1e-6)

        bystander = Client(daemon.socket)
        pose = bystander.pose()
        daemon.stop()
        assert not daemon.socket.exists()
        down = daemon.covey("status")
        assert down.returncode == 1 and "no daemon is running" in down.stderr
        assert daemon.start().client.estimate() == estimate
        assert bystander.pose() == pose
        bystander.close()


def test_feed_names_bad_lines_keeps_the_rest_and_passes_a_pipe_on_at_once(daemon):
    daemon.start()
    command = [*COVEY, "feed", "--socket", daemon.socket]
    feed = subprocess.Popen(command, stdin=-1, stdout=-1, stderr=-1, text=True)
    feed.stdin.write('{"type": "keyframe", "id": 0}\n')
    feed.stdin.flush()
    eventually(daemon.client.pose)
    said, complaints = feed.communicate(
        '\n{"type": "keyframe", "id": -1}\n'
        '{"type": "measurement", "source": 0, "target": 0, "pose": [0, 0, 0]}\n'
        '{"type": "keyframe", "id": 1}'
    )
    assert feed.returncode == 2 and "took 2 inputs; 2 refused" in said
    assert re.findall(r"standard input, line (\d):", complaints) == ["3", "4"]
    assert daemon.client.status().keyframes == 2


def test_a_trajectory_is_fed_as_odometry_and_counts_once(daemon, tmp_path):
    path = tmp_path / "drive.tum"
    path.write_text("".join(f"{step} {step / 4} 0 0 0 0 0 1\n" for step in range(41)))
    daemon.start()
    for _ in range(2):
        assert daemon.covey("feed", path).returncode == 0
        status = json.loads(daemon.covey("status", "--json").stdout)
        assert (status["keyframes"], status["measurements"]) == (21, 20)
    wrong = daemon.covey("feed", path, "--topic", "/odom")
    assert wrong.returncode == 2 and "no ROS bag" in wrong.stderr


def test_of_a_teams_graph_a_daemon_takes_its_own_part(daemon, tmp_path):
    path = tmp_path / "team.g2o"
    pairs = (0, 1), (1, 2), (2, 3), (3, 0)
    path.write_text("".join(f"EDGE_SE2 {i} {j} 1 0 1.57 1 0 0 1 0 1\n" for i, j in pairs))
    assert daemon.start().covey("feed", path, "--robots", 2).returncode == 0
    ends = {(each.source, each.target) for each in daemon.client.estimate().measurements}
    assert ends == {(("r0", 0), ("r0", 1)), (("r0", 1), ("r1", 2)), (("r1", 3), ("r0", 0))}
    said = daemon.covey("status").stdout
    assert "r1: not linked, not found on the network; 2 shared measurements" in said

    a7, c7 = (ord(letter) << 56 | 7 for letter in "ac")
    path.write_text(f"EDGE_SE2 {c7} {a7} 1 0 0 1 0 0 1 0 1\n")
    assert daemon.covey("feed", path).returncode == 0
    assert [each.name for each in daemon.client.status().neighbours] == ["r1", "r2"]


def test_watch_waits_for_the_daemon(daemon):
    command = [*COVEY, "status", "--watch", "--json", "--socket", daemon.socket]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True) as watch:
        try:
            assert "no daemon is running" in watch.stderr.readline()
            daemon.start()
            assert json.loads(watch.stdout.readline())["robot"] == "r0"
        finally:
            watch.kill()


def test_a_bags_odometry_and_images_become_a_dense_map(daemon, tmp_path):
    pytest.importorskip("rosbags")
    with record(tmp_path / "run.bag") as bag:
        matrix = np.array([60.0, 0, 40, 0, 60, 30, 0, 0, 1])
        bag.add("/depth/camera_info", "sensor_msgs/CameraInfo", 1, k=matrix)
        for stamp in range(1, 13):
            bag.odometry("/odom", stamp, x=stamp / 4)
            wall = np.full((60, 80), 5000 - 250 * stamp, np.uint16)
            size = {"height": 60, "width": 80, "step": 160, "data": wall.view(np.uint8).ravel()}
            bag.add("/depth/image", "sensor_msgs/Image", stamp, encoding="16UC1", **size)
        bag.image("/depth/image", 12.5, "16UC1", np.ones((3, 4), np.uint16))
    fed = daemon.start().covey("feed", tmp_path / "run.bag", "--depth-topic", "/depth/image")
    assert "took 12 inputs and 12 RGB-D images; 1 refused" in fed.stdout, fed.stderr
    assert "too small to use" in fed.stderr
    perception = daemon.client.status().perception
    assert (perception.frames, perception.skipped) == (12, 0), perception
    assert "cloud.ply" in daemon.covey("export", "--out", tmp_path / "map").stdout


def test_a_second_daemon_disturbs_neither_the_store_nor_the_socket(daemon, tmp_path):
    daemon.start()
    same_store = daemon.covey("run")
    assert same_store.returncode == 1 and "another daemon is running on it" in same_store.stderr
    same_socket = daemon.covey("run", env={**os.environ, "COVEY_STORE": str(tmp_path / "b.db")})
    assert same_socket.returncode == 1 and "another daemon answers" in same_socket.stderr
    daemon.client.close()
    assert daemon.client.feed([Keyframe(0)]) == []


def test_a_store_that_cannot_grow_stops_the_daemon_and_keeps_what_was_acknowledged(daemon):
    daemon.start()
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (100_000, 100_000))
    acknowledged = 0
    with pytest.raises(Unreachable):
        while acknowledged < 10_000:
            daemon.client.feed(
                Odometry(step, (step, 0, 0)) for step in range(acknowledged, acknowledged + 20)
            )
            acknowledged += 20
    assert daemon.process.wait(30) == 1
    assert "cannot write the store" in daemon.log.read_text()
    assert "Traceback" not in daemon.log.read_text()
    assert 0 < acknowledged <= daemon.start().client.status().keyframes


def test_sigterm_does_not_wait_for_the_solver(daemon, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import time, protocol.solver.sweeps.distributed as solver\n"
        "def endless(*_):\n"
        f"    open({str(tmp_path / 'solving')!r}, 'w').close()\n"
        "    yield time.sleep(1000)\n"
        "solver.solve.__code__ = endless.__code__\n"
        "solver.time = time\n"
    )
    solver = '[solver]\nmethod = "accelerated"\nrobust = false\n'
    daemon.config.write_text(daemon.config.read_text() + solver)
    daemon.start(env={**os.environ, "PYTHONPATH": str(tmp_path)})
    daemon.covey("feed", write_grid(tmp_path / "grid.g2o", 1))
    eventually((tmp_path / "solving").exists)
    assert daemon.client.status().rendezvous is not None
    daemon.stop()


def test_under_the_journal_lines_carry_a_priority_and_no_time(daemon):
    daemon.log.touch()
    log = daemon.log.stat()
    daemon.start(env={**os.environ, "JOURNAL_STREAM": f"{log.st_dev}:{log.st_ino}"}).stop()
    lines = daemon.log.read_text().splitlines()
    assert lines[0].startswith("<6>robot r0 of team") and lines[-1] == "<6>stopped"


def test_kills_lose_no_acknowledged_input():
    command = [sys.executable, ROOT / "scripts/bench", "daemon.kills", "--count", "3"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "3 kills: 0 of" in done.stdout, done.stdout + done.stderr


def test_status_and_the_client_import_nothing_heavy():
    program = "import sys, agent.cli.main, agent.cli.status; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numpy", "scipy", "open3d", "asyncio"} & set(modules)


def test_the_manuals_front_end_runs(daemon):
    (example,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/control-api.md").read_text(), re.S
    )
    assert len(example.splitlines()) <= 20
    daemon.start()
    environment = {**os.environ, "COVEY_CONFIG": str(daemon.config)}
    subprocess.run([sys.executable, "-c", example], env=environment, check=True)
    solved(daemon)
    # Its odometry drifts by over a metre, which its loop closure takes back.
    assert np.linalg.norm(daemon.client.pose().frame_T_body[:3]) < 0.1
