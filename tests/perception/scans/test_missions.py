"""Robots on the simulator, from scans to a map, against the truth."""

import math
from dataclasses import replace as with_fields
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from agent.formats.scan import Scan
from agent.formats.scan_log import ScanLog
from agent.results.accuracy import pose_errors
from agent.swarm.mission import Crash
from agent.swarm.request import Request
from agent.swarm.scans.plan import plan_logs
from agent.swarm.scenario import Lidar
from agent.swarm.simulator import Simulator, simulate
from perception.scans.shortlist import Shortlist
from protocol.graph import pose
from protocol.graph.errors import BadInput
from protocol.team.settings import MapSettings
from tests.perception.scans.rooms import BLOCK, corrected, scans_along, site_around

pytestmark = pytest.mark.no_cover

SITE = site_around(1)
SIDE, SIDE_TRUTH = scans_along(BLOCK[:3], SITE)


def mission_of(**robots):
    logs = {
        name: ScanLog(len(scans), lambda a, b, scans=scans: iter(scans[a:b]))
        for name, scans in robots.items()
    }
    return plan_logs(Request(Path(), Path()), logs).mission


def run(**robots):
    return simulate(mission_of(**robots))


def worst(ending, **truth):
    """Metres, after one alignment of them all."""
    poses = [corrected(ending.scans[name], ending.estimates[name])[1] for name in truth]
    return pose_errors(np.concatenate(poses), np.concatenate(list(truth.values())))[0].max()


def closures(ending, robot):
    return [each for each in ending.estimates[robot].measurements if each.verdict != "trusted"]


def test_scans_refine_odometry_that_drifts():
    odometry = pose.from_xy_yaw([scan.odometry for scan in SIDE])
    assert pose_errors(odometry, SIDE_TRUTH)[0].max() > 0.3
    ending = run(a=SIDE)
    assert worst(ending, a=SIDE_TRUTH) < 0.04
    assert ending.estimates["a"].planar


def _spoilt(scan, index):
    ranges = list(scan.ranges)
    ranges[::7], ranges[1::11] = [math.nan] * len(ranges[::7]), [-math.inf] * len(ranges[1::11])
    ranges[2], ranges[3], ranges[4] = None, 0.0, 1e300
    return replace(scan, ranges=tuple(ranges))


def _as_cloud(scan, index):
    ranges, angles = np.array(scan.ranges), scan.angle_increment * np.arange(len(scan.ranges))
    with np.errstate(invalid="ignore"):
        points = ranges[:, None] * np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    return Scan.from_points(scan.stamp, points, mount=scan.mount, odometry=scan.odometry)


VARIANTS = {
    "no odometry": lambda scan, i: replace(scan, odometry=None),
    "odometry that comes and goes": lambda scan, i: (
        replace(scan, odometry=None) if i % 20 > 14 else scan
    ),
    "NaN, infinite and wild ranges": _spoilt,
    "a varying number of beams": lambda scan, i: replace(
        scan, ranges=scan.ranges[:: 1 + i % 2], angle_increment=scan.angle_increment * (1 + i % 2)
    ),
    "stamps out of order": lambda scan, i: replace(scan, stamp=scan.stamp - 0.6 * (i % 9 == 4)),
    "upside down": lambda scan, i: replace(
        scan, angle_increment=-scan.angle_increment, mount=(*scan.mount[:3], 1.0, 0.0, 0.0, 0.0)
    ),
    "empty scans": lambda scan, i: replace(scan, ranges=()) if i % 10 in (0, 7) else scan,
    "a level cloud": _as_cloud,
    "odometry that restarts": lambda scan, i: replace(
        scan, odometry=tuple(np.add(scan.odometry, (50.0 * (i > 30), 0, 0)).tolist())
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_awkward_scans_give_the_same_map(variant):
    scans = [VARIANTS[variant](scan, index) for index, scan in enumerate(SIDE)]
    ending = run(a=scans)
    assert corrected(ending.scans["a"], ending.estimates["a"])[0].tolist() == [
        s.stamp for s in scans
    ]
    assert worst(ending, a=SIDE_TRUTH) < 0.1
    assert len(ending.statuses["a"].sessions) == 1


@pytest.mark.parametrize(
    ("scan", "cause"),
    [
        (replace(SIDE[5], mount=(0, 0, 0, 0, 0.5, 0, 0.866)), "60 degrees from level"),
        (Scan.from_points(9.0, np.eye(3) * 3), "it is 3D, and this robot maps with 2D"),
    ],
)
def test_a_scan_that_cannot_be_mapped_is_named(scan, cause):
    with pytest.raises(BadInput, match=f"scan at .*{cause}"):
        run(a=[*SIDE[:5], scan])


def test_steps_that_no_scan_covers_are_doubtful():
    blind = [replace(s, ranges=()) if 20 <= i < 30 else s for i, s in enumerate(SIDE)]
    estimate = run(a=blind).estimates["a"]
    stamps = {each.id: each.stamp for each in estimate.keyframes}
    taus = {stamps[each.target[1]]: each.tau for each in estimate.measurements}
    unseen = [tau for stamp, tau in taus.items() if 5.2 < stamp < 7.3]
    assert unseen and max(unseen) < np.median(list(taus.values())) / 50


def test_scans_fed_again_count_once():
    ending = run(a=[*SIDE[:50], *SIDE])
    assert worst(ending, a=SIDE_TRUTH) < 0.04


def test_a_robot_that_is_carried_off_finds_its_place_again():
    later, truth = scans_along([(12, 0), (3, 0)], SITE, seed=1)
    later = [replace(scan, stamp=scan.stamp + 100) for scan in later]
    ending = run(a=SIDE + later)
    status = ending.statuses["a"]
    assert [each.cause for each in status.sessions] == ["start", "unmatched"] and status.localised
    assert worst(ending, a=np.concatenate([SIDE_TRUTH, truth])) < 0.05


def test_one_carried_to_another_building_says_that_it_is_lost():
    later, _ = scans_along(BLOCK[:2], site_around(2), seed=1)
    ending = run(a=SIDE + [replace(scan, stamp=scan.stamp + 100) for scan in later])
    assert not ending.statuses["a"].localised and ending.estimates["a"].unplaced


def test_a_loop_is_closed_and_a_known_place_is_not_kept_twice():
    scans, truth = scans_along(BLOCK + BLOCK[1:] * 2, SITE, Lidar(columns=240, rate=2.0))
    simulator = Simulator(mission_of(a=scans))
    ending = simulator.run()
    found, lap = closures(ending, "a"), len(ending.estimates["a"].keyframes) // 3
    assert {each.verdict for each in found} == {"accepted"}
    assert sum(each.target[1] > 2 * lap for each in found) > 12
    places = simulator.hosts["a"].matching._store.places()
    first, _, third, *_ = np.bincount([each.keyframe // lap for each in places], minlength=3)
    assert third < first / 2
    assert worst(ending, a=truth) < 0.04


def test_robots_merge_though_they_drove_opposite_ways_and_one_crashed():
    other, truth = scans_along([(0, 10), (14, 10), (14, 0), (4, 0)], SITE, seed=1)
    mission = mission_of(a=SIDE, b=other)
    ending = simulate(with_fields(mission, crashes=(Crash("b", 0.3, 0.1),)))
    assert {each.frame for each in ending.estimates.values()} == {"a"}
    assert len(ending.statuses["b"].sessions) == 1
    assert worst(ending, a=SIDE_TRUTH, b=truth) < 0.05


def test_proximity_finds_an_overlap_that_no_descriptor_tells_of(monkeypatch):
    """The two share both ends of their paths, and only the first places are described."""
    rate = Shortlist.rate
    monkeypatch.setattr(
        Shortlist,
        "rate",
        lambda self, tag, score, keyframe: keyframe < 15 and rate(self, tag, score, keyframe),
    )
    ways = [[(-6, 0), (3, 0), (12, side), (30, side), (39, 0), (48, 0)] for side in (12, -12)]
    site = site_around(3, ways[0] + ways[1][::-1])
    (one, _), (other, _) = (scans_along(way, site, Lidar(columns=240, rate=2.0)) for way in ways)
    ending = run(a=one, b=other)
    ends = [min(each.source[1], each.target[1]) for each in closures(ending, "a")]
    assert min(ends) < 15 and max(ends) > 0.8 * len(ending.estimates["a"].keyframes)


def test_robots_of_different_sites_stay_apart():
    ending = run(**{f"r{seed}": scans_along(BLOCK[:3], site_around(seed))[0] for seed in range(3)})
    assert len({each.frame for each in ending.estimates.values()}) == 3
    assert not any(closures(ending, robot) for robot in ending.estimates)


def test_closures_reach_marginalised_keyframes():
    scans, truth = scans_along(BLOCK + BLOCK[1:] * 3, SITE, Lidar(columns=120, rate=2.0))
    mission = mission_of(a=scans)
    limited = replace(mission.settings["a"], map=MapSettings(200))
    ending = simulate(with_fields(mission, settings={"a": limited}))
    status, keyframes = ending.statuses["a"], ending.estimates["a"].keyframes
    assert status.marginalised and status.localised and not status.waiting_inputs
    rows = [round(each.stamp * 2) for each in keyframes]
    poses = pose.from_xyz_xyzw([each.pose for each in keyframes])
    assert pose_errors(poses, truth[rows])[0].max() < 0.1


def test_robots_with_3d_lidars_merge():
    lidar = Lidar(beams=16, columns=360, rate=1.0)
    one, first = scans_along(BLOCK[:3], SITE, lidar)
    other, second = scans_along([(14, 8), (14, 0), (2, 0)], SITE, lidar, seed=1)
    ending = run(a=one, b=other)
    assert {each.frame for each in ending.estimates.values()} == {"a"}
    assert worst(ending, a=first, b=second) < 0.06


@pytest.mark.parametrize("gap", [0.25, 600.0])
def test_one_carried_off_unseen_by_its_wheels_is_not_tied_to_the_old_building(gap):
    later, _ = scans_along(BLOCK[:2], site_around(2), seed=1)
    shift = pose.from_xy_yaw(SIDE[-1].odometry) @ pose.inverse(pose.from_xy_yaw(later[0].odometry))
    later = [
        replace(
            scan,
            stamp=scan.stamp + SIDE[-1].stamp + gap,
            odometry=tuple(pose.to_xy_yaw(shift @ pose.from_xy_yaw(scan.odometry)).tolist()),
        )
        for scan in later
    ]
    assert not run(a=SIDE + later).statuses["a"].localised


def test_a_robot_that_stands_before_one_small_thing_makes_one_keyframe():
    scans = [Scan(at / 10, (2.0,) * 17, -0.16, 0.02, odometry=(0, 0, 0)) for at in range(30)]
    assert run(a=scans).statuses["a"].keyframes == 1


@pytest.mark.parametrize("first", [np.zeros((500, 3)), np.ones((1, 3))])
def test_a_first_cloud_with_no_return_does_not_make_a_3d_lidar_2d(first):
    scans, truth = scans_along([(0, 0), (3, 0)], SITE, Lidar(beams=16, columns=360, rate=1.0))
    ending = run(a=[Scan.from_points(-0.1, first), *scans])
    assert worst(ending, a=truth) < 0.05 and ending.unmatched == {"a": 1}
