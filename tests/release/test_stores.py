"""What a release's daemons stored opens whole in today's, and the team goes on from there."""

import pytest

from tests.end_to_end.lone_daemon import eventually
from tests.release.likeness import assert_same_values
from tests.release.mission import Mission
from tests.release.team import Team, verdicts_between_keyframes
from tests.release.versions import TODAY

COUNTS = "keyframes", "objects", "measurements", "rejected", "unverified", "waiting_inputs"
WORLDS = {"planar": {"planar": True}, "3D": {}, "objects": {"objects": True}}


def held(daemon):
    status = daemon.ask("status")
    counts = {key: status[key] for key in COUNTS}
    return {"estimate": daemon.ask("estimate"), "pose": daemon.ask("pose"), **counts}


def all_shared(team):
    return all(
        verdicts_between_keyframes(estimate).keys() == team.mission.ends(robot)
        for robot, estimate in team.ask("estimate").items()
    )


def reopen(team, before, legs):
    """No range is fed at first, so no neighbour can give back what a store has lost."""
    team.start([TODAY, TODAY], hold=True, link_max_range=10)
    for robot, daemon in team.daemons.items():
        assert_same_values(held(daemon), before[robot], robot)
        status = daemon.ask("status")
        assert status["method"] == "accelerated" and "earlier Covey" in status["method_reason"]
    team.feed(*legs)
    for robot, daemon in team.daemons.items():
        assert_same_values(held(daemon), before[robot], f"{robot}, fed the same again")
    for robot, daemon in team.daemons.items():
        (other,) = team.daemons.keys() - {robot}
        daemon.feed([{"type": "range", "robot": other, "metres": 1}])
    team.ask("release")


@pytest.mark.parametrize("world", WORLDS.values(), ids=WORLDS)
def test_the_stores_of_a_stopped_team(tmp_path, release, world):
    with Team(tmp_path, release, Mission(2, **world)) as team:
        team.start([release, release])
        team.feed(0)
        team.settle()
        before = {robot: held(daemon) for robot, daemon in team.daemons.items()}
        team.stop()
        merged = before["r1"]
        assert merged["estimate"]["frame"] == "r0" and merged["estimate"]["separators"]["r0"]
        assert merged["waiting_inputs"] and merged["objects" if "objects" in world else "rejected"]
        reopen(team, before, legs=[0])
        team.feed(1)
        team.finish()


def test_the_stores_of_a_team_killed_in_mid_epoch(tmp_path, release):
    with Team(tmp_path, release, Mission(2)) as team:
        team.start([release, release])
        team.feed(0)
        team.settle()
        team.stop()
        statuses = team.start_a_long_epoch([release, release], leg=1)
        eventually(lambda: all_shared(team))
        before = {}
        for robot, daemon in team.daemons.items():
            before[robot] = held(daemon)
            # r1 is asked after r0's death, so the epoch outlasted r0 and can never end.
            solve = daemon.ask("status")["rendezvous"]
            assert solve["epoch"] == statuses["r0"]["rendezvous"]["epoch"] and solve["round"] > 2
            daemon.kill()
            assert daemon.store.with_name(f"{robot}.db-wal").stat().st_size
        reopen(team, before, legs=[0, 1])
        team.finish()
