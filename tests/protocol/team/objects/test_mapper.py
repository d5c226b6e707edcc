import math

import numpy as np
import pytest

from protocol.graph import pose
from protocol.graph.symmetry import Symmetry
from protocol.team.inputs import Keyframe, Measurement, Odometry, Sighting
from protocol.team.settings import OdometrySettings, Settings
from tests.data import DATA, needs_data
from tests.protocol.team.lone import Lone
from tests.protocol.team.objects.logs import score_log, settle
from tests.protocol.team.objects.maps import BALL, BOX, CAN, disguised
from tests.protocol.team.worlds import random_motions


def drive(count, step=0.25):
    """Along x, at `step` metres a second."""
    return [Odometry(float(second), (second * step, 0.0, 0.0)) for second in range(count)]


def sightings(stamps, x=3.0, y=1.0, label="cup", step=0.25):
    return [Sighting(label, (x - stamp * step, y, 0.0), stamp=float(stamp)) for stamp in stamps]


def places(lone):
    return np.reshape([item.pose[:2] for item in lone.estimate().objects], (-1, 2))


def test_an_object_needs_repeated_sightings_and_a_repeat_counts_once():
    lone = Lone()
    settle(lone, *drive(8), *sightings([0, 1]), *sightings([0, 1]))
    assert lone.status().objects == 0
    settle(lone, *sightings([2.5]))
    [cup] = lone.estimate().objects
    assert (cup.label, cup.sightings, lone.status().objects) == ("cup", 3, 1)
    assert np.allclose(places(lone), [[3, 1]])
    assert lone.estimate().planar


def test_stray_spaces_in_a_label_make_no_other_kind():
    lone, labels = Lone(), ["tea cup", " tea cup", "tea\xa0cup\t"]
    settle(lone, *drive(4), *(sightings([at], label=label)[0] for at, label in enumerate(labels)))
    assert [item.label for item in lone.estimate().objects] == ["tea cup"]
    [(_, cause)] = lone.feed(*sightings([3], label=" "))
    assert "label" in cause


def test_a_few_sightings_of_the_wrong_range_do_not_drag_an_object():
    lone = Lone()
    wrong = sightings([7, 8, 9], x=3.12, step=0.0)
    settle(lone, *drive(10, step=0.0), *sightings(range(7), step=0.0), *wrong)
    assert [item.sightings for item in lone.estimate().objects] == [10]
    assert np.allclose(places(lone), [[3, 1]], atol=0.01)  # The mean is 0.036 off.


def test_sightings_wait_for_their_odometry_even_through_a_crash():
    lone = Lone()
    settle(lone, *sightings([0.5, 3.25, 6.5]))
    lone.restart()
    settle(lone)
    assert lone.status().waiting_inputs == 3
    assert any("3 sightings" in line for line in lone.status().waiting_for)
    settle(lone, *drive(8))
    assert lone.status().waiting_inputs == 0
    assert np.allclose(places(lone), [[3, 1]])


def test_a_sighting_waits_until_its_keyframe_is_tied_in():
    lone = Lone()
    for keyframe in range(3):
        seen = Sighting("cup", (5.0 - keyframe, 1.0, 0.0), keyframe)
        settle(lone, seen, Keyframe(keyframe, float(keyframe)))
        if keyframe:
            settle(lone, Measurement(keyframe - 1, keyframe, (1.0, 0.0, 0.0), trusted=True))
    settle(lone, *sightings([1.5], x=5.0, step=1.0))
    assert [item.sightings for item in lone.estimate().objects] == [4]


def test_a_restart_keeps_the_objects_and_goes_on_with_them():
    lone = Lone()
    settle(lone, *drive(8), *sightings(range(4)), *sightings(range(4), y=-1.0))
    before = lone.estimate()
    lone.restart()
    assert lone.estimate() == before
    settle(lone, *sightings(range(6)))
    counts = {item.pose[1] > 0: item.sightings for item in lone.estimate().objects}
    assert counts == {True: 6, False: 4}


def test_sightings_in_whole_numbers_outlast_a_restart():
    lone = Lone()
    seen = [Sighting("can", (3, 1, 0), stamp=at, tau=400, symmetry=CAN) for at in range(3)]
    settle(lone, *drive(4, step=0.0), *seen)
    lone.restart()
    settle(lone, *seen)
    assert [item.sightings for item in lone.estimate().objects] == [3]


def test_look_alikes_in_one_image_stay_apart_however_close():
    lone = Lone()
    settle(lone, *drive(8), *sightings(range(6)), *sightings(range(6), y=1.1))
    assert len(places(lone)) == 2


@pytest.mark.parametrize("symmetry", [None, BOX, CAN, BALL])
def test_noisy_sightings_make_one_object_and_false_ones_none(symmetry):
    rng, count = np.random.default_rng(0), 100
    stamps = np.linspace(0, 7, count)
    seen = pose.from_xy_yaw(np.c_[3 - stamps / 4, np.ones(count), np.zeros(count)])
    seen = disguised(rng, seen @ random_motions(rng, count, 0.05, 0.087, False), symmetry)
    seen[::5] = random_motions(rng, count // 5, 3.0, 2.0, False)
    lone = Lone()
    settle(
        lone,
        *drive(8),
        *(
            Sighting("thing", tuple(vector), stamp=stamp, symmetry=symmetry)
            for stamp, vector in zip(stamps.tolist(), pose.to_xyz_xyzw(seen).tolist(), strict=True)
        ),
    )
    [thing] = lone.estimate().objects
    assert 78 <= thing.sightings <= 80
    assert math.dist(thing.pose[:3], (3, 1, 0)) < 0.05
    kappas = [item.kappa for item in lone.estimate().measurements if item.target[1] < 0]
    assert (max(kappas) < 0.1) == (symmetry in (CAN, BALL))


def test_a_repeated_mistake_of_range_is_a_ghost():
    lone = Lone()
    wrong = sightings([0.1, 0.6, 1.1, 1.6], x=4.5, y=1.5)
    settle(lone, *drive(8), *wrong)
    assert np.allclose(places(lone), [[4.5, 1.5]])
    settle(lone, *sightings(np.arange(0, 2, 0.25).tolist()))
    assert np.allclose(places(lone), [[3, 1]])


@pytest.mark.parametrize("others", [0, 60])
def test_an_object_seen_again_after_a_long_loop_takes_out_the_drift(others):
    """With many `others` on the way, the tracker has let go of it."""
    angles = np.linspace(0, math.tau, 61)
    truth = pose.from_xy_yaw(np.c_[10 * np.sin(angles), 10 - 10 * np.cos(angles), angles])
    drifted = pose.from_xy_yaw(pose.to_xy_yaw(truth) + np.outer(angles / math.tau, (0.6, 0, 0)))
    inputs = [Keyframe(k, pose=tuple(at)) for k, at in enumerate(pose.to_xy_yaw(drifted).tolist())]
    seen = pose.to_xy_yaw(pose.between(truth, pose.from_xy_yaw((1, 2, 0)))).tolist()
    inputs += [Sighting("door", tuple(seen[k]), k) for k in (0, 1, 2, 58, 59, 60)]
    for k in range(others):
        inputs += [Sighting(f"thing {k}", (1.0, 0.001 * i, 0.0), k) for i in range(3)]
    lone = Lone()
    settle(lone, *inputs)
    estimate = lone.estimate()
    assert [item.sightings for item in estimate.objects if item.label == "door"] == [6]
    assert math.dist(estimate.keyframes[0].pose[:3], estimate.keyframes[-1].pose[:3]) < 0.1


@pytest.mark.parametrize("symmetry", [Symmetry(axis=(0, 0, 0)), Symmetry(turns=((0, 0, 0, 0),))])
def test_a_symmetry_that_is_no_rotation_is_refused(symmetry):
    [(_, cause)] = Lone().feed(Sighting("cup", (1, 0, 0), 0, symmetry=symmetry))
    assert "symmetry" in cause


def test_absurd_weights_do_not_stop_the_robot():
    rng, lone = np.random.default_rng(0), Lone()
    weights = rng.choice([1e-18, 1.0, 1e18], (60, 2)).tolist()
    wild = [
        Sighting("wild", (float(rng.choice([1, 5e8])), 0.0, 0.0), None, k / 10, *weights[k])
        for k in range(60)
    ]
    settle(lone, *drive(8), *wild, *sightings([6.2, 6.5, 7]))
    assert lone.status().waiting_inputs == 0
    assert "cup" in {item.label for item in lone.estimate().objects}


@needs_data("object-logs/0029")
def test_real_detections_mostly_wrong_still_place_the_objects():
    scores = score_log(DATA / "object-logs" / "0029")
    for label in ("003_cracker_box", "010_potted_meat_can"):
        _, metres, degrees = scores[label]
        assert metres < 0.07
        assert degrees < 10


@pytest.mark.parametrize(("slip", "objects"), [(3.0, 10), (30.0, 20)])
def test_a_row_of_chairs_is_known_again_only_if_drift_can_explain_it(slip, objects):
    """The robot passes the row twice, and its odometry is `slip` metres off the second time."""
    rng = np.random.default_rng(0)
    chairs = pose.from_xy_yaw(np.c_[np.arange(10), np.ones(10), rng.uniform(0, math.tau, 10)])
    passes = [np.c_[np.arange(-3, 10), np.full(13, y), np.zeros(13)] for y in (0, -slip)]
    away = np.linspace(passes[0][-1], passes[1][0], 1000)
    inputs, lone = [], Lone(Settings(odometry=OdometrySettings(kappa=1e9, tau=0.05**-2)))
    for k, at in enumerate(np.concatenate([passes[0], away, passes[1]]).tolist()):
        inputs.append(Keyframe(k, float(k), tuple(at)))
        seen = pose.to_xy_yaw(pose.between(pose.from_xy_yaw((at[0], 0, 0)), chairs)).tolist()
        if not 13 <= k < 1013:
            inputs += [Sighting("chair", tuple(s), k, float(k)) for s in seen if 0.5 < s[0] < 3.5]
    settle(lone, *inputs)
    assert lone.status().objects == objects
