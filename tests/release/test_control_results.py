"""Today's daemon gives every key that the release's does, with the same type."""

from tests.end_to_end.lone_daemon import RawClient, eventually
from tests.release.likeness import assert_same_types
from tests.release.mission import Mission
from tests.release.team import Team
from tests.release.versions import TODAY


def with_a_change(rendezvous):
    return rendezvous and rendezvous["change"] is not None and rendezvous


def results(folder, version):
    """In each state, since what is null or empty in one has its keys in another."""
    with Team(folder, version, Mission(2, objects=True)) as team:
        daemon, versions = team.daemons["r1"], [version, version]
        team.start(versions)
        got = {"empty": {request: daemon.ask(request) for request in ("pose", "estimate")}}
        team.feed(0)
        statuses, estimates = team.settle()
        got["settled"] = {"status": statuses["r1"], "estimate": estimates["r1"]}
        with RawClient(daemon.socket) as client:
            got["greeting"] = client.greeting
            got["error"] = client.ask({"type": "keyframe", "id": -1})
            got["refusals"] = client.ask({"type": "feed", "inputs": [{"type": "keyframe"}]})
            got["pose"] = client.ask({"type": "pose"})
            got["subscribe"] = client.ask({"type": "subscribe"})
            got["subscribed"] = client.read()
        team.stop()
        team.start_a_long_epoch(versions, leg=1)
        got["solving"] = eventually(lambda: with_a_change(daemon.ask("status")["rendezvous"]))
    # Which causes it has depends on the machine's load.
    got["settled"]["status"]["dropped"].clear()
    return got


def test_status_pose_estimate_and_refusals(tmp_path, release):
    assert_same_types(results(tmp_path / "now", TODAY), results(tmp_path / "then", release))
