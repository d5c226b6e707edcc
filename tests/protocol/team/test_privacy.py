"""Decodes every message of a run: robots are sent values at shared separators, and no others."""

import numpy as np
import pytest

from agent.swarm.mission import Mission
from agent.swarm.simulator import simulate
from protocol.graph import pose
from protocol.solver.settings import SolverSettings
from protocol.solver.team import Team
from protocol.team.inputs import Keyframe, Measurement
from protocol.team.messages import TOPICS, Share, Values
from protocol.team.settings import Settings
from tests.protocol.team import worlds
from tests.protocol.team.wiretap import Heard, Wiretap, check_privacy, shared_measurements


def tapped_run(method="accelerated", robust=False, planar=False):
    graph = worlds.random_team(0, 4, 40, planar, pairs=[(0, 1), (1, 2), (2, 3), (0, 2)], shared=7)
    settings = Settings(SolverSettings(method, robust=robust), worlds.LINK)
    tap = Wiretap()
    mission = worlds.mission_of(graph, worlds.all_at_once(graph), settings, held=True)
    return tap, graph, simulate(mission, on_packet=tap)


def check_rows(tap, graph, subsets=False):
    """Each payload has a whole number of values for each separator that its sender shares.

    While outliers are on trial, solves use subsets of the measurements, and so of the separators.
    """
    pairs = shared_measurements(graph)
    for each in tap.values("separators"):
        ends = np.unique(list(pairs[each.sender, each.receiver]))
        senders = np.sum(graph.owner[graph.rows(ends)] == graph.robots.index(each.sender))
        numbers, widths = len(each.message.payload) // 8, (2, 3) if graph.planar else (6, 9)
        some = any(numbers % width == 0 and numbers <= width * senders for width in widths)
        assert numbers % senders == 0 or (subsets and some), "a row too many"


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize(
    ("method", "robust"), [("accelerated", False), ("accelerated", True), ("dgs", False)]
)
def test_only_shared_separators_leave_a_robot(method, robust, planar):
    tap, graph, ending = tapped_run(method, robust, planar)
    assert {(each.sender, each.receiver) for each in tap.values("separators")} == set(
        shared_measurements(graph)
    )
    check_privacy(tap, graph, ending.estimates)
    check_rows(tap, graph, subsets=robust)
    assert robust or max(len(each.message.payload) for each in tap.values("scalars")) <= 8 * 16


@pytest.mark.parametrize(
    ("method", "robust"), [("accelerated", False), ("accelerated", True), ("dgs", False)]
)
def test_every_sending_of_separators_is_counted_as_a_round(method, robust):
    tap, _, ending = tapped_run(method, robust)
    sent = [(each.sender, each.receiver) for each in tap.values("separators")]
    assert max(map(sent.count, set(sent))) <= ending.statuses["r0"].totals.rounds


@pytest.mark.parametrize("robust", [False, True])
def test_a_separator_without_its_odometry_does_not_give_away_the_keyframe_before(robust):
    def step(source, target, x, robot=None):
        return Measurement(source, target, (x, 0.0, 0.0), 1.0, 1.0, None, robot, trusted=True)

    private = 3.25
    fed = {
        "r0": [Keyframe(0), Keyframe(1), step(0, 1, private), Keyframe(2), step(2, 3, 1.0, "r1")],
        "r1": [Keyframe(3)],
    }
    inputs = {name: [(0.0, each) for each in own] for name, own in fed.items()}
    worlds.set_range(inputs, 0.0, "r0", "r1", worlds.NEAR)
    settings, tap = Settings(SolverSettings(robust=robust), worlds.LINK), Wiretap()
    simulate(Mission(dict.fromkeys(fed, settings), inputs, held=True), on_packet=tap)
    sent = np.frombuffer(b"".join(each.message.payload for each in tap.values("separators")))
    assert len(sent)
    assert not np.isclose(sent, private).any()


def test_a_solver_that_sends_a_private_row_is_caught(monkeypatch):
    def send_one_more(team, neighbour, border, values):
        private = min(set(range(len(values))) - set(border.own.tolist()))
        team._send(neighbour, "separators", values[[*border.own, private]])

    def receive_one_more(team, neighbour, border, values):
        shape = (len(border.theirs) + 1, *values.shape[1:])
        values[border.theirs] = (yield from team._receive(neighbour, "separators", shape))[:-1]

    monkeypatch.setattr(Team, "send_separators", send_one_more)
    monkeypatch.setattr(Team, "receive_separators", receive_one_more)
    tap, graph, _ = tapped_run("dgs")
    with pytest.raises(AssertionError, match="a row too many"):
        check_rows(tap, graph)


@pytest.mark.parametrize("topic", ["separators", "scalars"])
def test_a_private_pose_in_any_message_is_caught(topic):
    tap, graph, ending = tapped_run()
    separators = np.unique(list(shared_measurements(graph)["r1", "r0"]))
    private = next(each for each in ending.estimates["r1"].keyframes if each.id not in separators)
    leak = Values(TOPICS.index(topic), pose.from_xyz_xyzw(private.pose)[:3].tobytes())
    tap.heard.append(Heard("r1", "r0", None, leak, 0))
    with pytest.raises(AssertionError, match="a private pose"):
        check_privacy(tap, graph, ending.estimates)


def test_a_measurement_of_another_pair_is_caught():
    tap, graph, ending = tapped_run()
    share = next(
        each for each in tap.heard if isinstance(each.message, Share) and each.message.records
    )
    tap.heard.append(Heard(share.sender, "r3", None, share.message, 0))
    with pytest.raises(AssertionError, match="not shared"):
        check_privacy(tap, graph, ending.estimates)
