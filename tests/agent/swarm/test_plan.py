from pathlib import Path

import numpy as np
import pytest

from agent.swarm.grid import cube_grid
from agent.swarm.plan import MEETING_SECONDS, load_input, plan_mission
from agent.swarm.request import Request
from agent.swarm.world import World
from protocol.graph.errors import BadInput
from protocol.team.inputs import Keyframe, Measurement, Range

PASSING = """
[[robots]]
name = "east"
path = [[0, 0], [40, 0]]
[[robots]]
name = "west"
path = [[40, 1], [0, 1]]
"""


def request(path=Path("input"), **flags):
    return Request(path, Path("out"), **flags)


@pytest.fixture
def scenario_file(tmp_path):
    def write(text):
        (tmp_path / "s.toml").write_text(text)
        return tmp_path / "s.toml"

    return write


def mission_of(path, **flags):
    return plan_mission(request(path, **flags), *load_input(path, flags.get("robots")))


def in_range(mission, robot, other, seconds):
    readings = [
        item.metres
        for due, item in mission.inputs[robot]
        if isinstance(item, Range) and item.robot == other and due <= seconds
    ]
    return bool(readings) and readings[-1] <= mission.settings[robot].link.max_range


def test_a_graph_gives_each_robot_its_own_part_and_the_range_of_its_partners():
    dataset = cube_grid(4)
    mission = plan_mission(request(), World(dataset))
    assert mission.held
    for index, (robot, timed) in enumerate(mission.inputs.items()):
        own = set(dataset.graph.ids[dataset.graph.owner == index])
        assert {item.id for _, item in timed if isinstance(item, Keyframe)} == own
        made = [item for _, item in timed if isinstance(item, Measurement)]
        assert all({item.source, item.target} & own for item in made)
        assert not mission.settings[robot].solver.robust
    assert [in_range(mission, "r0", other, 0) for other in ("r1", "r2", "r3")] == [1, 1, 0]


def test_a_replayed_pair_is_in_range_after_a_measurement_and_at_the_end(scenario_file):
    world, _ = load_input(scenario_file(PASSING.replace("[40, 0]", "[21, 0], [21, -99]")))
    graph = world.dataset.graph
    shared = graph.owner[graph.measurements.source] != graph.owner[graph.measurements.target]
    times = world.dataset.measurement_stamps[shared] / 2
    mission = plan_mission(request(replay=2), World(world.dataset))
    moments = times.min() - 0.1, times.min(), times.max() + MEETING_SECONDS + 0.1, 60
    assert [in_range(mission, "east", "west", seconds) for seconds in moments] == [0, 1, 0, 1]
    assert mission.inputs["east"][-1][0] == pytest.approx(60)


def test_replay_needs_stamps():
    with pytest.raises(BadInput, match="--replay needs stamps"):
        plan_mission(request(replay=30), World(cube_grid(2)))


@pytest.mark.parametrize(("regroup", "at_the_end"), [("true", True), ("false", False)])
def test_a_scenario_follows_the_true_distance(scenario_file, regroup, at_the_end):
    mission = mission_of(scenario_file(f"{PASSING}[radio]\nrange = 10\nregroup = {regroup}"))
    found = [in_range(mission, "west", "east", seconds) for seconds in (0, 14.9, 15.3, 25.1, 40)]
    assert found == [False, False, True, False, at_the_end]


def test_replay_speeds_up_a_scenario_and_its_crashes(scenario_file):
    mission = mission_of(scenario_file(f"{PASSING}[[crashes]]\nrobot='east'\nat=8"), replay=4)
    assert (mission.crashes[0].at, mission.crashes[0].seconds) == (2, 0.5)
    assert mission.inputs["east"][-1][0] == 10


def test_the_seed_decides_a_walk_which_stays_in_its_square(scenario_file):
    def walk(seed):
        path = scenario_file(f"seed = {seed}\nrobots = 3\n[walk]\nsize = 9\nseconds = 200")
        return load_input(path)[0].dataset

    assert np.array_equal(*(walk(1).graph.measurements.source_T_target for _ in range(2)))
    assert not np.array_equal(walk(1).truth.poses, walk(2).truth.poses)
    positions = walk(1).truth.poses[:, :2, 3]
    assert 0 <= positions.min() < 1 and 8 < positions.max() <= 9


@pytest.mark.parametrize("height", ["", ", 2"])
def test_weights_suit_the_noise_and_labels_mark_the_false_closures(scenario_file, height):
    laps = f"[0, 0{height}], [30, 0], [30, 30], [0, 30], " * 4
    path = scenario_file(f"[closures]\noutliers = 0.2\n[[robots]]\nname='a'\npath=[{laps}]")
    dataset = load_input(path)[0].dataset
    costs, false = dataset.graph.costs(dataset.truth.poses), dataset.truth.outliers
    assert dataset.graph.planar == (not height)
    assert costs[~false].mean() == pytest.approx(6 if height else 4, rel=0.1)
    assert np.median(costs[false]) > 1000
    assert false[~dataset.graph.measurements.trusted].mean() == pytest.approx(0.2, abs=0.06)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "either `robots` or"),
        ("robots = 2\n[grid]\nrobots = 4", "not both"),
        ("robots = 0", "robots"),
        ("robots = 2\n[radio]\nloss = 1.5", "radio.loss"),
        ("robots = 2\n[radio]\nrange = nan", "radio.range"),
        ("robots = 2\n[radio]\nrnage = 5", "rnage"),
        ("robots = 2\n[[crashes]]\nrobot = 'r7'\nat = 1", "r7"),
        ("robots = 2\ncrashes = [{robot='r0', at=1}, {robot='r0', at=2}]", "still down"),
        ("robots = [{name='a'}, {name='a'}]", "a twice"),
        ("robots = [{name='../a'}]", "name"),
        ("robots = [{name='a', path=[[1, 1], [1, 1]]}]", "goes nowhere"),
        ("robots = 200\n[walk]\nseconds = 80000", "the limit is"),
        ("[grid]\nrobots = 4\n[walk]\nsize = 5", "do not apply"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_file_and_cause(scenario_file, text, message):
    with pytest.raises(BadInput, match=rf"s\.toml.*{message}"):
        mission_of(scenario_file(text))


@pytest.mark.parametrize(
    "flags",
    [
        {"gamma": 0}, {"gamma": 2}, {"gamma": float("nan")}, {"eta": 0}, {"eta": float("inf")},
        {"replay": 0}, {"robots": 0}, {"method": "magic"}, {"robust": True, "method": "two-stage"},
    ],
)  # fmt: skip
def test_a_bad_flag_is_named(flags):
    with pytest.raises(BadInput, match=f"--{next(iter(flags))}"):
        request(**flags)


def test_a_flag_that_the_method_has_no_use_for_is_noted_and_has_no_effect():
    asked = request(method="dgs", gamma=1.5, eta=0.01)
    assert [note.split()[0] for note in asked.ignored()] == ["--gamma"]
    assert asked.solver_settings(batch=True).gamma == 1
    assert request(method="sor", gamma=1.5).solver_settings(batch=True).gamma == 1.5
