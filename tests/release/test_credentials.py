"""A team's folder that a release made is still good for running, admitting and revoking."""

from tests.end_to_end.lone_daemon import eventually
from tests.release.mission import Mission
from tests.release.team import Team
from tests.release.versions import TODAY


def test_today_admits_a_robot_to_a_releases_team_and_keeps_its_revocation(tmp_path, release):
    with Team(tmp_path, release, Mission(2)) as team:
        release.covey("team", "revoke", "r1", "--dir", team.folder)
        TODAY.covey("team", "add", "r2", "--dir", team.folder)
        team.daemons["r2"] = team.daemon("r2")
        team.start([TODAY, release, TODAY])

        def outcome():
            statuses = team.ask("status")
            refused = all("revoked" in statuses[robot]["dropped"] for robot in ("r0", "r2"))
            return refused and [each for each in statuses["r0"]["neighbours"] if each["linked"]]

        assert [neighbour["name"] for neighbour in eventually(outcome)] == ["r2"]


def test_today_revokes_a_releases_certificate_so_that_the_release_refuses_it(tmp_path, release):
    with Team(tmp_path, release, Mission(2)) as team:
        TODAY.covey("team", "revoke", "r1", "--dir", team.folder)
        team.start([release, release])
        guard = team.daemons["r0"]
        eventually(lambda: "revoked" in guard.ask("status")["dropped"])
        assert not any(neighbour["linked"] for neighbour in guard.ask("status")["neighbours"])
