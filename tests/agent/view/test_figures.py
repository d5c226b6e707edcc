"""What `covey status` and the page say of the method, the bytes, the summaries and slips."""

from pathlib import Path
from types import SimpleNamespace

from msgspec.structs import asdict, replace

from agent.control.api import DaemonStatus, PerceptionStatus
from agent.view.follower import Follower
from agent.view.live import LiveSource
from agent.view.status_text import describe
from protocol.team.events import SolveEnded
from protocol.team.status import Estimate, Residual, Totals
from tests.agent.swarm.statuses import FIRST, SECOND, fallen_back


def of_daemon(status, **fields):
    paths = {"store": "", "perception_folder": "", "models": None}
    whole = DaemonStatus(
        **asdict(status), **paths, team="t", uptime=1.0, perception=PerceptionStatus("off")
    )
    return replace(whole, **fields)


def said(status):
    return [" ".join(line.split()) for line in describe(of_daemon(status)).splitlines()]


def test_the_status_of_condensed_speaks_of_summaries_and_not_of_epochs():
    lines = said(replace(FIRST, failures=("the solver failed",)))
    assert set(lines) >= {
        "method condensed",
        "slipped odometry from 4 to 5",
        "summaries r0: version 3, 1 s old",
        "r1: version 1, 5 min old",
        "sent for summaries 3.0 kB, link 1.0 kB",
    }
    text = "\n".join([*lines, str(SolveEnded(FIRST.last_solve))])
    assert "epoch" not in text and "reduction" not in text


def test_the_status_gives_the_reason_for_another_method():
    lines = said(fallen_back(SECOND))
    assert "method accelerated: r2 runs Covey 0.1.0" in lines
    assert "summaries r0: version 3, of unknown age" in lines
    assert not any(line.startswith("slipped") for line in lines)


def test_the_live_page_adds_up_the_team():
    source = LiveSource("team", list)
    for status in FIRST, fallen_back(SECOND):
        worst = [Residual("00000000beef", ("r0", 3), ("r1", 9), "trusted", 1234.0, 0.5, 2.0)]
        follower = SimpleNamespace(status=of_daemon(status), down=False, version=0, worst=worst)
        source._followers[status.robot] = follower
    state = source.state()
    assert dict(state.facts)["method"] == "accelerated, condensed"
    assert dict(state.details) == {
        "method": "r1 fell back to accelerated: r2 runs Covey 0.1.0",
        "sent for": "summaries 3.0 kB, link 2.0 kB, relayed 500 bytes",
        "summaries": "r0: version 3, 1 s old; r1: version 1, 5 min old",
        "slipped": "r0: 4 to 5",
        "worst fits": "00000000beef  r0:3 -> r1:9  trusted, cost 1234 (0.500 m, 2.00 deg)",
        **dict.fromkeys(["sessions", "set aside", "warnings"], ""),
    }


def test_a_solve_that_publishes_nothing_is_drawn_too():
    follower, estimate = Follower(Path("none")), Estimate("r0", "r0", True, [], {}, [], [])
    statuses = map(of_daemon, [FIRST, FIRST, replace(FIRST, totals=FIRST.totals + Totals(1))])
    follower.client = SimpleNamespace(status=statuses.__next__, estimate=lambda: estimate)
    for version in 1, 1, 2:
        follower.refresh(draw=True, urgent=True)
        assert follower.version == version
