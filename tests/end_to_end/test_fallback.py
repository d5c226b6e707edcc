"""A team with a released daemon in it solves in lock-step, until that one is upgraded."""

from tests.end_to_end.lone_daemon import eventually
from tests.release.conftest import release  # noqa: F401 (a fixture)
from tests.release.mission import Mission
from tests.release.team import Team
from tests.release.versions import TODAY

RANGE, NEAR = 10, 1
CHAIN = [("r0", "r1"), ("r1", "r2")]
"""r0 is the released one, so r2 can only learn of it from r1."""


def upgrade(team, **environment):
    old = team.daemons["r0"]
    old.stop()
    old.launch(TODAY, {"COVEY_LINK_MAX_RANGE": str(RANGE), **environment}).wait()
    team.place(CHAIN, NEAR)


def assert_fallen_back(statuses):
    assert {each["last_solve"]["method"] for each in statuses.values()} == {"accelerated"}
    for robot in "r1", "r2":
        assert statuses[robot]["method"] == "accelerated"
        assert "r0 cannot use condensed" in statuses[robot]["method_reason"]


def test_a_chain_falls_back_for_a_released_daemon_and_returns(tmp_path, release):  # noqa: F811
    def solved_by_condensed():
        solves = [status["last_solve"] for status in team.statuses().values()]
        return all(solve and solve["method"] == "condensed" for solve in solves)

    with Team(tmp_path, release, Mission(pairs=CHAIN)) as team:
        team.start([release, TODAY, TODAY], link_max_range=RANGE)
        team.place(CHAIN, NEAR)
        team.feed(0, 1)
        assert_fallen_back(team.finish()[0])

        upgrade(team)
        statuses, _ = team.finish()
        assert_fallen_back(statuses)
        assert "earlier Covey" in statuses["r0"]["method_reason"]

        upgrade(team, COVEY_SOLVER_METHOD="condensed")
        eventually(solved_by_condensed)
        statuses, _ = team.finish()
    for status in statuses.values():
        assert (status["method"], status["method_reason"]) == ("condensed", None)
        assert [each["robot"] for each in status["summaries"]] == team.mission.robots
