"""Two daemons share closures, and only ever meet a third that shares none."""

from tests.end_to_end.lone_daemon import eventually
from tests.release.mission import Mission
from tests.release.team import Team
from tests.release.versions import TODAY

RANGE, NEAR, FAR = 10, 1, 100
MULE = "r1"


def visit(team, robot):
    """The mule stays until neither has anything more to say."""

    def at_rest(linked):
        statuses = [team.daemons[each].ask("status") for each in (robot, MULE)]
        links = [any(each["linked"] for each in status["neighbours"]) for status in statuses]
        return links == [linked, linked] and all(status["settled"] for status in statuses)

    for metres, linked in (NEAR, True), (FAR, False):
        team.place([(robot, MULE)], metres)
        # One is asked after the other, so a single poll can miss a message on its way.
        eventually(lambda linked=linked: at_rest(linked) and at_rest(linked))


def test_a_mule_merges_the_maps_of_two_that_never_meet(tmp_path):
    mission = Mission(pairs=[("r0", "r2")])
    with Team(tmp_path, TODAY, mission) as team:
        team.start([TODAY] * 3, link_max_range=RANGE)
        team.feed(0, 1)
        for robot in 2 * ("r0", "r2"):
            visit(team, robot)
        statuses, estimates = team.statuses(), team.ask("estimate")
    assert [each["frame"] for each in statuses.values()] == ["r0", MULE, "r0"]
    assert statuses[MULE]["totals"]["bytes_by_purpose"]["relayed"] > 0
    for robot in "r0", "r2":
        heard = [each["name"] for each in statuses[robot]["neighbours"] if each["bytes_received"]]
        assert heard == [MULE]
        assert statuses[robot]["rejected"] == len(mission.false)
    del estimates[MULE]
    assert mission.worst_metres(estimates) < 0.3
