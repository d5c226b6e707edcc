"""Two missions that differ only in paths that no loop runs through must sound alike.

This needs no estimator: any number that depends on those paths is a leak, whoever could use it.
"""

from itertools import zip_longest

import numpy as np
import pytest
from msgspec.structs import replace

from agent.swarm.mission import Mission
from agent.swarm.simulator import Simulator
from protocol.graph import pose
from protocol.solver.outliers import joining
from protocol.solver.settings import SolverSettings
from protocol.solver.sweeps import relaxation, schwarz, share
from protocol.team.epochs.messages import TOPICS, Values
from protocol.team.gossip.items import Anchor, Head
from protocol.team.inputs import Keyframe, Measurement
from protocol.team.settings import Settings
from tests.protocol.team import worlds
from tests.protocol.team.wiretap import Wiretap

KEYFRAMES, FIRST, LAST = 20, 6, 13
"""The two robots' separators lie between the first and the last."""
CLOSURES = (FIRST, 9, LAST), (8,), (11,)
"""Those that each epoch adds."""
UNSEEN = np.r_[1:FIRST, LAST + 1 : KEYFRAMES]


def tapped(solver, planar, detour, strays="b", unseen=UNSEEN):
    """A mission in which one robot strays by `detour` metres before and after its separators."""
    rng = np.random.default_rng(0)
    paths = {name: worlds.random_motions(rng, KEYFRAMES, 2.0, 0.3, planar) for name in "ab"}
    paths["a"][0] = paths["b"][0] = np.eye(4)
    closures = pose.between(paths["a"], paths["b"])
    closures = closures @ worlds.random_motions(rng, KEYFRAMES, 0.02, 0.01, planar)
    paths[strays][unseen] @= worlds.random_motions(rng, len(unseen), detour, 0.0, planar)
    tap = Wiretap()
    simulator = Simulator(Mission(dict.fromkeys("ab", Settings(solver)), {}), on_packet=tap)
    for name, path in paths.items():
        inputs = [*map(Keyframe, range(KEYFRAMES))]
        # As many a front end does, it trusts a step less the longer it is.
        for k, step in enumerate(pose.to_xyz_xyzw(pose.between(path[:-1], path[1:])).tolist()):
            weights = np.array([2e4, 1e4]) / np.linalg.norm(step[:3])
            inputs.append(Measurement(k, k + 1, tuple(step), *weights, trusted=True))
        simulator.feed(name, inputs)
    for keys in CLOSURES:
        vectors = pose.to_xyz_xyzw(closures).tolist()
        simulator.feed("a", [Measurement(k, k, tuple(vectors[k]), target_robot="b") for k in keys])
        assert worlds.go_on(simulator, 3).estimates["b"].frame == "a"
    return tap


def heard(solver, planar, detour):
    """All of b's payloads."""
    tap = tapped(solver, planar, detour)
    return [m.message for m in tap.heard if m.sender == "b" and isinstance(m.message, Values)]


def differing(solver, planar):
    """The payloads that a detour changes. Conjugate gradients now and then magnify rounding a
    billion times, so those that a detour of next to nothing changes too cannot be judged."""

    def alike(one, other, tolerance):
        if TOPICS[one.topic] in ("keys", "verdicts") or len(one.payload) != len(other.payload):
            return one == other
        first, second = (np.frombuffer(each.payload) for each in (one, other))
        rounded = (first == 4 * second) | (4 * first == second)  # A change may fall a step apart.
        return (rounded | np.isclose(first, second, rtol=tolerance, atol=tolerance / 100)).all()

    runs = list(zip(*(heard(solver, planar, metres) for metres in (0, 1e-12, 0.3)), strict=True))
    judged = [(one, other) for one, control, other in runs if alike(one, control, 1e-8)]
    assert len(judged) > len(runs) / 2
    return [one for one, other in judged if not alike(one, other, 2e-6)]


def differing_items(robust, planar, strays, unseen=UNSEEN):
    """The items that a detour changes. An anchor and a cost may differ by what a solve leaves."""

    def alike(one, other):
        if isinstance(one, Anchor | Head) and type(other) is type(one):
            field = "pose" if isinstance(one, Anchor) else "hidden_cost"
            if np.allclose(numbers := getattr(one, field), getattr(other, field), 1e-4, 1e-6):
                other = replace(other, **{field: numbers})
        return one == other

    taps = (tapped(SolverSettings(robust=robust), planar, m, strays, unseen) for m in (0, 0.3))
    plain, strayed = (tap.items(strays) for tap in taps)
    assert len(plain) > 10
    return [pair for pair in zip_longest(plain, strayed) if not alike(*pair)]


@pytest.mark.parametrize(("robust", "planar", "strays"), [(False, False, "a"), (True, True, "b")])
def test_a_summary_is_the_same_whatever_that_path_is(robust, planar, strays):
    assert not differing_items(robust, planar, strays)


def test_a_detour_between_separators_does_change_a_summary():
    assert differing_items(robust=False, planar=True, strays="b", unseen=[7, 10, 12])


def test_the_rounding_cost_is_not_heard_either(monkeypatch):
    """It is far too small for the comparison above to see."""

    def rounding_costs(detour):
        numbers = [
            np.frombuffer(m.payload)
            for m in heard(SolverSettings("accelerated"), True, detour)
            if TOPICS[m.topic] == "scalars"
        ]
        return {each[1] for each in numbers if len(each) == 2 and 0 < each[1] < 1e-15}

    assert rounding_costs(0.0) == rounding_costs(0.3) != set()
    monkeypatch.setattr(share, "nearest_power", lambda value, base: value)
    assert min(rounding_costs(0.0)) != pytest.approx(min(rounding_costs(0.3)), rel=1e-6, abs=0)


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("robust", [False, True])
def test_the_path_before_the_first_separator_and_after_the_last_is_not_heard(robust, planar):
    assert not differing(SolverSettings("accelerated", robust=robust), planar)


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("method", ["dgs", "jor"])
def test_by_the_papers_methods_it_shows_only_in_each_epochs_cost(method, planar):
    """Their one linear step strains every measurement a little, the long ones most."""
    changed = differing(SolverSettings(method, robust=False), planar)
    assert {(TOPICS[each.topic], len(each.payload)) for each in changed} <= {("scalars", 8)}
    assert len(changed) <= len(CLOSURES)


@pytest.mark.parametrize(
    ("method", "module", "safeguard"),
    [
        ("accelerated", schwarz, "nearest_power"),
        ("accelerated", joining, "_relative"),
        ("dgs", relaxation, "next_power"),
    ],
)
def test_without_a_safeguard_it_is_heard(monkeypatch, method, module, safeguard):
    monkeypatch.setattr(module, safeguard, lambda value, *_: value)
    changed = differing(SolverSettings(method, robust=method == "accelerated"), planar=True)
    assert any(len(each.payload) > 8 for each in changed)
