"""Released daemons and today's finish a mission together.

The versions alternate, so each is the lower name of one pair and the higher name of another.
"""

import pytest

from tests.end_to_end.lone_daemon import eventually
from tests.release.mission import Mission
from tests.release.team import Team, verdicts_between_keyframes
from tests.release.versions import TODAY

CASES = {
    "defaults": ({}, {}, 1e-3),
    # The paper's method stops at the two-stage solution, short of the optimum.
    "dgs": ({"planar": True}, {"solver_method": "dgs", "solver_eta": 1e-3}, 0.05),
    "objects": ({"objects": True}, {}, None),
}


@pytest.mark.parametrize(("world", "keys", "gap"), CASES.values(), ids=CASES)
def test_a_mixed_team_converges(tmp_path, either_way, world, keys, gap):
    coordinator, other = either_way
    with Team(tmp_path, coordinator, Mission(**world)) as team:
        team.start([coordinator, other, coordinator], **keys)
        # Two legs, as a live mission keeps its verdicts and matches and tests only what is new.
        team.feed(0)
        team.settle()
        team.feed(1)
        statuses, _ = team.finish(gap)
    assert statuses["r0"]["totals"]["led_epochs"] >= 2
    assert not any(status.get("failures") for status in statuses.values())
    methods = {status["last_solve"]["method"] for status in statuses.values()}
    assert methods == {keys.get("solver_method", "accelerated")}


def test_a_released_daemon_leaves_out_what_its_neighbour_has_retracted(tmp_path, release):
    def verdict():
        return verdicts_between_keyframes(team.daemons["r0"].ask("estimate"))[ends]

    with Team(tmp_path, TODAY, Mission()) as team:
        team.start([release, TODAY, TODAY])
        team.feed(0, 1)
        team.settle()
        listed = team.daemons["r1"].ask("residuals", count=100)
        chosen = next(each for each in listed if "r0" in (each["source"][0], each["target"][0]))
        ends = tuple(chosen["source"]), tuple(chosen["target"])
        assert verdict() == "accepted"
        team.daemons["r1"].ask("retract", measurement=chosen["id"])
        eventually(lambda: verdict() == "waiting")
        team.settle()
