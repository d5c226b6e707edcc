"""Every byte of a run is accounted for, and each way of slipping one in is caught."""

from dataclasses import replace

import msgpack
import numpy as np
import pytest

from agent.swarm.mission import Crash, Mission, Radio
from agent.swarm.simulator import simulate
from protocol.graph import pose
from protocol.graph.errors import CoveyError
from protocol.solver.settings import SolverSettings
from protocol.solver.sweeps import refinement, share
from protocol.solver.team import Team
from protocol.team.epochs.messages import TOPICS, Values
from protocol.team.gossip.messages import Share
from protocol.team.inputs import Keyframe, Measurement
from protocol.team.link import wire
from protocol.team.settings import ObjectSettings, Settings
from tests.protocol.team import worlds
from tests.protocol.team.objects.test_sharing import LABELS, STARTS, furniture, room
from tests.protocol.team.privacy.verbatim import check_final_poses
from tests.protocol.team.privacy.wire_audit import AuditedSimulator
from tests.protocol.team.wiretap import Heard, shared_measurements

METHODS = [("accelerated", False), ("accelerated", True), ("dgs", False), ("jor", True)]


def audited_run(method="accelerated", robust=False, planar=False):
    graph = worlds.random_team(0, 4, 40, planar, pairs=[(0, 1), (1, 2), (2, 3), (0, 2)], shared=7)
    settings = Settings(SolverSettings(method, robust=robust), worlds.LINK)
    mission = worlds.mission_of(graph, worlds.all_at_once(graph), settings, held=True)
    simulator = AuditedSimulator(mission)
    return simulator.tap, graph, simulator.run()


@pytest.fixture(scope="module")
def run():
    return audited_run()


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize(("method", "robust"), METHODS)
def test_only_shared_separators_leave_a_robot(method, robust, planar):
    tap, graph, ending = audited_run(method, robust, planar)
    assert tap.kinds >= {*TOPICS, "have", "share", "invite", "join", "start"}
    sent = [(each.sender, each.receiver) for each in tap.values("separators")]
    assert set(sent) == set(shared_measurements(graph))
    assert max(map(sent.count, set(sent))) <= ending.statuses["r0"].totals.rounds
    check_final_poses(tap, graph, ending.estimates)


@pytest.mark.parametrize("known_starts", [False, True])
def test_objects_are_accounted_for(known_starts):
    starts = STARTS if known_starts else dict.fromkeys(STARTS)
    objects = {name: ObjectSettings(tuple(LABELS[1:]), at) for name, at in starts.items()}
    mission = room(furniture(), LABELS, objects=objects, at=[0, 0, 0, 0, 9])
    for name in STARTS:
        mission.settings[name] = Settings(worlds.ACCELERATED, worlds.LINK, objects=objects[name])
    simulator = AuditedSimulator(replace(mission, crashes=(Crash("a", 6, 1),), radio=Radio(0.1)))
    assert simulator.run().estimates["b"].frame == "a"
    assert simulator.tap.kinds >= {"objects", "matches", "retell"}


def test_a_lone_measurement_taken_on_trust_is_accounted_for():
    graph = worlds.random_team(1, shared=1)
    settings = Settings(SolverSettings("accelerated", accept_unverified=True), worlds.LINK)
    simulator = AuditedSimulator(worlds.mission_of(graph, worlds.all_at_once(graph), settings))
    assert simulator.run().statuses["r1"].unverified == 2


def separator_without_odometry(robust, seed=0):
    """What r0 sends, whose keyframe 1 is at x = 3.25 and whose separator 2 hangs on nothing."""

    def step(source, target, x, robot=None):
        return Measurement(source, target, (x, 0.0, 0.0), 1.0, 1.0, None, robot, trusted=True)

    fed = {
        "r0": [Keyframe(0), Keyframe(1), step(0, 1, 3.25), Keyframe(2), step(2, 3, 1.0, "r1")],
        "r1": [Keyframe(3)],
    }
    inputs = {name: [(0.0, each) for each in own] for name, own in fed.items()}
    worlds.set_range(inputs, 0.0, "r0", "r1", worlds.NEAR)
    settings = Settings(SolverSettings("accelerated", robust=robust), worlds.LINK)
    simulator = AuditedSimulator(Mission(dict.fromkeys(fed, settings), inputs, held=True), seed)
    simulator.run()
    return np.frombuffer(b"".join(m.message.payload for m in simulator.tap.values("separators")))


@pytest.mark.parametrize("robust", [False, True])
def test_a_separator_without_its_odometry_does_not_give_away_the_keyframe_before(robust):
    sent = separator_without_odometry(robust)
    assert len(sent)
    assert not np.isclose(sent, 3.25).any()


def test_a_neighbour_cannot_try_out_guesses_of_that_keyframe():
    first, again, other = (separator_without_odometry(False, seed)[:3] for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert (first != other).all()


@pytest.mark.parametrize("method", ["accelerated", "dgs"])
def test_the_secret_leaves_no_trace_in_a_plain_solve(method):
    """With no trusted odometry, every separator starts a secret step aside."""
    graph = worlds.random_team(2)
    untrusted = replace(graph.measurements, trusted=np.zeros(len(graph.measurements), bool))
    graph = replace(graph, measurements=untrusted)
    settings = Settings(SolverSettings(method, robust=False), worlds.LINK)
    mission = worlds.mission_of(graph, worlds.all_at_once(graph), settings, held=True)
    assert simulate(mission, seed=0).estimates == simulate(mission, seed=1).estimates


def test_a_solver_that_sends_a_row_too_many_is_caught(monkeypatch):
    def send_one_more(team, neighbour, border, values):
        private = min(set(range(len(values))) - set(border.own.tolist()))
        team._send(neighbour, "separators", values[[*border.own, private]])

    monkeypatch.setattr(Team, "send_separators", send_one_more)
    with pytest.raises(AssertionError, match="separators that nothing accounts for"):
        audited_run("dgs")


@pytest.mark.parametrize(
    ("slip", "complaint"),
    [
        (lambda team, block, name: team.reduce([block.poses[1, 0, 3]]), "not listed as reducing"),
        (lambda team, block, name: team.send_verdicts(name, b"1"), "not listed as sending"),
        (lambda team, block, name: team.exchange(block.borders, block.poses), "rows too wide"),
        (
            lambda team, block, name: team.exchange(
                {name: replace(block.borders[name], own=np.arange(block.own))}, block.poses[:, 0]
            ),
            "sends the private rows",
        ),
    ],
)
def test_a_solver_that_sends_something_new_is_caught(monkeypatch, slip, complaint):
    def descend(block, team, *_):
        yield from slip(team, block, next(iter(block.borders))) or ()

    monkeypatch.setattr(refinement, "descend", descend)
    with pytest.raises(CoveyError, match=complaint):
        audited_run()


def test_a_sum_over_keyframes_that_is_not_rounded_is_caught(monkeypatch):
    monkeypatch.setattr(share, "nearest_power", lambda value, base: value)
    with pytest.raises(CoveyError, match="not as listed"):
        audited_run()


@pytest.mark.parametrize(
    ("message", "complaint"),
    [
        *(([30, topic, bytes(range(8))], "nothing accounts for") for topic in range(len(TOPICS))),
        ([21, ["r1", 7], 3.25], "unlisted fields"),
        ([99], "unlisted tag"),
        ([10, 0, b"3.25 m", "0.2.0", []], "never received"),
        ([40, b"", [[-1, "bed", [0] * 7, 1, 1]], [], [0, "r1", None]], "not shared"),
        ([40, b"", [], [], [0, "r1", [0] * 7]], "a start"),
    ],
)
def test_a_message_with_anything_else_in_it_is_caught(run, message, complaint):
    with pytest.raises(AssertionError, match=complaint):
        run[0].on_batch("r1", "r0", msgpack.packb([message]))


def test_a_measurement_of_another_pair_is_caught(run):
    tap = run[0]
    told = next(m for m in tap.heard if isinstance(m.message, Share) and m.message.records)
    with pytest.raises(AssertionError, match="not shared"):
        tap.on_batch(told.sender, "r3", wire.encode([told.message]))


@pytest.mark.parametrize("topic", ["separators", "scalars"])
def test_a_private_pose_in_a_row_that_is_allowed_is_caught(topic):
    tap, graph, ending = audited_run()
    separators = np.unique(list(shared_measurements(graph)["r1", "r0"]))
    private = next(each for each in ending.estimates["r1"].keyframes if each.id not in separators)
    leak = Values(TOPICS.index(topic), pose.from_xyz_xyzw(private.pose)[:3].tobytes())
    tap.heard.append(Heard("r1", "r0", None, leak, 0))
    with pytest.raises(AssertionError, match="a private pose"):
        check_final_poses(tap, graph, ending.estimates)
