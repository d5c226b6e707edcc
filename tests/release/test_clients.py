"""Each version's client and commands work against the other's daemon."""

import json

import pytest

from tests.release.mission import KEYFRAMES, Mission
from tests.release.team import Daemon
from tests.release.versions import TODAY


def test_every_call_of_the_client(tmp_path, either_way):
    client, server = either_way
    with Daemon(tmp_path) as daemon:
        daemon.launch(server, {"COVEY_HOLD": "true"}).wait()
        got = client.program("front_end", daemon.socket)
    assert got["first pose"] is None and got["refused"] == [8]
    assert got["pose"] == got["subscribed"] and got["pose"]["keyframe"] == 3
    assert got["pose"]["frame_T_body"] == pytest.approx([3, 0, 0, 0, 0, 0, 1], abs=0.01)
    assert got["status"]["keyframes"] == 4 and got["status"]["last_solve"]["result"] == "converged"
    assert got["status"]["perception"]["frames"] == 3
    (can,) = got["estimate"]["objects"]
    assert can["label"] == "can" and can["pose"][:3] == pytest.approx([4, 1, 0], abs=0.01)


@pytest.mark.parametrize("upgraded", ["daemon", "client", "both"])
def test_the_example_in_the_releases_manual(tmp_path, release, upgraded):
    client = release if upgraded == "daemon" else TODAY
    server = release if upgraded == "client" else TODAY
    (example,) = release.examples("python")
    with Daemon(tmp_path) as daemon:
        daemon.launch(server).wait()
        said = client.python("-c", example, environment={"COVEY_CONFIG": str(daemon.config)})
        assert "refused" not in said and said.startswith("r0 (")
        assert daemon.ask("pose")["frame_T_body"][:3] == pytest.approx([0, 0, 0], abs=0.1)


def test_status_feed_and_export(tmp_path, release, either_way):
    commands, server = either_way
    first, second = Mission(1, objects=True).legs["r0"]
    lines = [*map(json.dumps, first + second), *release.examples("json")]
    (tmp_path / "good.jsonl").write_text("\n".join(lines))
    (tmp_path / "bad.jsonl").write_text('{"type": "keyframe", "id": -1}\n')
    with Daemon(tmp_path) as daemon:
        daemon.launch(server).wait()

        def covey(*arguments, code=0):
            return commands.covey(*arguments, "--config", daemon.config, code=code, cwd=tmp_path)

        covey("feed", "good.jsonl")
        covey("feed", "bad.jsonl", code=2)
        assert f"{KEYFRAMES} keyframes" in covey("status")
        assert json.loads(covey("status", "--json"))["keyframes"] == KEYFRAMES
        covey("export", "--out", "map")
    assert len((tmp_path / "map/r0.tum").read_text().splitlines()) == KEYFRAMES
    assert json.loads((tmp_path / "map/report.json").read_text())["robot"] == "r0"
    assert "chair" in (tmp_path / "map/objects.json").read_text()
