"""What the report, the summary and the live line make of the robots' statuses."""

from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pytest

from agent.results.progress import Progress
from agent.swarm import display
from agent.swarm.mission import Ending, Mission
from agent.swarm.report import add_ending, describe_map
from agent.swarm.request import Request
from agent.swarm.summary import summarise
from agent.swarm.team_map import TeamMap
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.team.status import SummaryStatus, Totals
from tests.agent.swarm.statuses import FIRST, SECOND, fallen_back
from tests.agent.swarm.tracks import parallel_tracks

STEP = 4
"""The row of the odometry from keyframe 4 to 5."""


@pytest.fixture
def team():
    """With a loop closure beside the step that slips."""
    dataset = parallel_tracks(3)
    table = dataset.graph.measurements
    closure = replace(table[STEP : STEP + 1], trusted=np.array([False]))
    graph = replace(dataset.graph, measurements=RelativePoses.join([table, closure]))
    nothing, frames = np.zeros(len(graph.measurements), bool), {"r0": "r0", "r1": "r0"}
    return TeamMap(replace(dataset, graph=graph), dataset.truth.poses, frames, nothing, nothing)


def reported(team, *statuses, method="condensed"):
    report = describe_map(Request(Path(), Path(), method=method), team, 0.0)
    by_name = {status.robot: status for status in statuses}
    add_ending(report, team, Ending(by_name, {}, settled=True))
    return report, "\n".join(summarise(report, Path("out")))


def test_a_condensed_run_counts_versions_purposes_and_ages(team):
    report, text = reported(team, FIRST, SECOND)
    assert (report.rounds, report.epochs, report.reductions) == (3, 0, 0)
    assert report.bytes_by_purpose == {"summaries": 3000, "link": 2000, "relayed": 500}
    assert report.summary_ages == {"r0": 1.0, "r1": 300.0}
    assert text.startswith("condensed converged") and "3 rounds; 5.5 kB sent" in text
    assert "summaries 3.0 kB, link 2.0 kB, relayed 500 bytes" in text and "r1's, 5 min old" in text
    assert "epoch" not in text and "reduction" not in text


def test_an_age_that_no_robot_knows_is_null(team):
    restarted = msgspec.structs.replace(FIRST, summaries=(SummaryStatus("r0", 3, None),))
    report, text = reported(team, restarted)
    assert report.summary_ages == {"r0": None} and "unknown age" in text


def test_a_slipped_step_leaves_the_cost_but_is_not_rejected(team):
    report, text = reported(team, FIRST, SECOND)
    costs = team.dataset.graph.costs(team.poses)
    assert (report.slipped, report.rejected) == ([(4, 5)], [])
    assert report.cost == pytest.approx(np.delete(costs, STEP).sum())
    assert report.cost_measurements == len(costs) - 1 and "where it slipped (1)" in text
    central, _ = reported(team, FIRST, SECOND, method="gauss-newton")
    assert (central.slipped, central.cost) == ([], pytest.approx(costs.sum()))


def test_a_team_that_fell_back_says_so_and_adds_the_rounds_of_its_epochs(team):
    totals = Totals(led_epochs=2, led_rounds=40, led_reductions=50, bytes_sent=9, summaries=1)
    leader = fallen_back(msgspec.structs.replace(FIRST, totals=totals))
    report, text = reported(team, leader, fallen_back(SECOND))
    assert report.method == "accelerated" and "42 rounds, 50 reductions in 2 epochs" in text
    assert "r0, r1 fell back to accelerated: r2 runs Covey 0.1.0" in report.notes
    report, text = reported(team, leader, SECOND)
    assert report.method == "condensed" and "r0 fell back" in text


def test_the_method_is_that_of_the_daemons_and_not_of_an_old_compose_file(team):
    assert reported(team, FIRST, SECOND, method="accelerated")[0].method == "condensed"


def test_the_live_line_has_the_method_and_tells_a_reason_once(monkeypatch, capsys):
    monkeypatch.setattr(display, "PLAIN_SECONDS", 0.0)
    show = display.Display(Mission({}, {}))
    show(Progress(1.0, {"r0": FIRST, "r1": SECOND}))
    line = capsys.readouterr().err
    assert "condensed" in line and "(55% summaries)" in line and "1 slip" in line
    assert "r1: version 1, 5 min old" in line and "round" not in line
    for _ in range(2):
        show(Progress(2.0, {"r0": fallen_back(FIRST)}))
    assert capsys.readouterr().err.count("r2 runs Covey 0.1.0") == 1
