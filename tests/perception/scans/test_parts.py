from random import Random

import numpy as np
import pytest
from scipy.spatial import KDTree

from perception.scans.body_scan import BodyScan, beam_ends, in_body
from perception.scans.clouds import Surface, placed
from perception.scans.common_ground import Blinder
from perception.scans.descriptor import DESCRIPTOR_BYTES, describe, harmonics, likeness
from perception.scans.icp import align
from perception.scans.index import DescriptorIndex
from perception.scans.keyframe import Keyframe
from perception.scans.local_map import local_map
from perception.scans.odometry import ScanOdometry
from perception.scans.packing import pack, unpack
from perception.scans.scale import PLANAR, SPATIAL
from perception.scans.verification import UNAIDED, is_distinct, refine, register
from perception.scans.weights import Deviations
from protocol.graph import pose
from tests.data import DATA, needs_data
from tests.perception.scans import pairs
from tests.perception.scans.rooms import site_around

ANGLES = np.radians(np.arange(0, 360, 0.5))
BEAMS = np.c_[np.cos(ANGLES), np.sin(ANGLES), np.zeros(len(ANGLES))]


def view(site, x, y, yaw):
    at = pose.from_xy_yaw([x, y, yaw])
    at[2, 3] = 0.5
    ranges = site.ranges(at, BEAMS, 30.0) + np.random.default_rng(0).normal(0, 0.01, len(BEAMS))
    seen = np.isfinite(ranges)
    return place_of(beam_ends(ranges[seen], ANGLES[seen]))


def place_of(points):
    keyframe = Keyframe(0.0, *in_body(points, np.eye(4)), np.eye(4))
    return local_map(keyframe, [keyframe])


def corridor():
    along = np.arange(-15, 15, 0.04)
    walls = np.vstack([np.c_[along, np.full_like(along, side)] for side in (-1, 1.2)])
    return walls + np.random.default_rng(1).normal(0, 0.01, walls.shape)


@pytest.mark.parametrize("yaw", [0.0, 0.7, 1.6, 3.1, -2.3])
def test_two_views_of_a_place_register_from_any_yaw(yaw):
    site = site_around(1)
    fit = register(view(site, 7.5, 0.3, yaw), view(site, 6.0, 0.0, 0.2))
    assert fit.meets(UNAIDED)
    truth = pose.between(*pose.from_xy_yaw([[6.0, 0.0, 0.2], [7.5, 0.3, yaw]]))
    assert fit.is_at(truth, 3 * fit.deviations.metres, 3 * fit.deviations.radians)
    assert fit.deviations.metres < 0.05


def test_places_of_other_sites_do_not_register_and_are_less_alike():
    here, turned = view(site_around(1), 6, 0, 0), view(site_around(1), 6.5, 0, 2.0)
    others = [view(site_around(seed), 6, 0, 0) for seed in range(2, 8)]
    assert not any((fit := register(each, here)) and fit.meets(UNAIDED) for each in others)
    own, *rest = harmonics([describe(each) for each in (here, turned, *others)])
    assert likeness(own, np.array(rest)).argmax() == 0


def test_a_bare_corridor_gives_no_closure_and_no_descriptor():
    place = place_of(corridor())
    fit = refine(place, place, pose.from_xy_yaw([2.0, 0.05, 0.01]))
    assert fit.overlap > 0.8 and fit.conflict == 0
    assert not fit.meets(UNAIDED) and not is_distinct(place)


def test_a_match_knows_that_a_corridor_does_not_hold_it_lengthwise():
    walls = corridor()
    match = align(walls[::7], Surface(walls[::3], PLANAR), np.eye(4), PLANAR, (4.0, 1.5))
    along, across = np.sqrt(np.diag(np.linalg.inv(match.information))[:2])
    assert along > 10 * across
    assert Deviations.of(match.information).metres == pytest.approx(along, rel=0.05)


def test_a_wall_in_the_others_free_space_refutes_a_match():
    place = view(site_around(1), 6, 0, 0)
    free = (np.argwhere(place.free) - len(place.free) // 2 + 0.5) * PLANAR.image_cell
    changed = type(place)(np.vstack([place.points, free[:: len(free) // 150]]), place.free)
    assert refine(place, place, np.eye(4)).meets(UNAIDED)
    fit = refine(changed, place, np.eye(4))
    assert fit.overlap > UNAIDED[0].overlap and not fit.meets(UNAIDED)


def test_a_packed_map_keeps_its_points_and_free_space():
    place = view(site_around(1), 6, 0, 0)
    back = unpack(content := pack(place))
    assert np.array_equal(back.free, place.free)
    assert KDTree(back.points).query(place.points)[0].max() < 0.025
    assert len(content) < place.points.astype("f4").nbytes / 2


def test_the_index_finds_what_a_comparison_with_all_finds():
    random, index = np.random.default_rng(0), DescriptorIndex()
    descriptors = [b"\x02" + random.bytes(DESCRIPTOR_BYTES - 1) for _ in range(700)]
    for name, each in enumerate(descriptors):
        index.add(name, each)
        if name in (300, 699):  # Once into the tree, and once after it.
            assert index.most_like(descriptors[name - 5])[0] == (
                pytest.approx(1, abs=0.1),
                name - 5,
            )


def test_cells_blinded_by_both_are_equal_only_if_they_are_one_cell_of_one_frame():
    def twice(first, second, cells):
        blinded = first.blind(cells)
        return dict(zip(second.blind_again(list(blinded)), blinded.values(), strict=True))

    one, other, elsewhere = Blinder(1, Random(1)), Blinder(1, Random(2)), Blinder(2, Random(2))
    mine, cells = twice(one, other, [(0, 0), (0, 1), (5, -2)]), [(0, 1), (1, 0), (5, -2)]
    assert {mine[each] for each in mine.keys() & twice(other, one, cells)} == {(0, 1), (5, -2)}
    assert not mine.keys() & twice(elsewhere, one, cells)


def test_an_upside_down_scanner_sees_the_world_mirrored():
    points, upside_down = np.array([[2.0, 1.0]]), pose.from_xyz_xyzw([0.5, 0, 0.3, 1, 0, 0, 0])
    assert in_body(points, upside_down)[0].tolist() == [[2.5, -1.0]]
    assert placed(upside_down, np.array([[2.0, 1.0, 0.0]]))[0, :2].tolist() == [2.5, -1.0]


@needs_data("lidar-pairs")
def test_real_3d_scans_register_from_any_yaw_and_far_ones_do_not():
    folder = DATA / "lidar-pairs"
    source, target = (pairs.read_points(folder / f"{each}.ply") for each in ("source", "target"))
    target = pairs.place_of(target)
    found = [pairs.registered(source, target, each) for each in pairs.offsets(5)]
    errors = pose.between(np.loadtxt(folder / "T_target_source.txt"), np.array(found))
    assert pose.distance(errors).max() < 0.05 and np.degrees(pose.angle(errors)).max() < 0.6
    here, there = (pairs.read_points(folder / f"000{each}.bin") for each in ("094", "198"))
    there = pairs.place_of(there)
    assert all(pairs.registered(here, there, each) is None for each in pairs.offsets(2))


@needs_data("lidar-pairs")
def test_real_3d_scans_are_tracked_from_speed_and_their_ground_is_no_match():
    def step(name, ahead):
        odometry = ScanOdometry(SPATIAL)
        for stamp, (file, shift) in enumerate([("094", 0), (name, ahead)]):
            points = pairs.read_points(DATA / "lidar-pairs" / f"000{file}.bin") - [shift, 0, 0]
            at, made = odometry.track(BodyScan(stamp / 10, *in_body(points, np.eye(4))))
        return (made.matched if made else at)[0, 3], odometry.unmatched

    assert step("095", 0) == (pytest.approx(0.47, abs=0.02), 0)
    assert step("095", 2) == (pytest.approx(2.47, abs=0.02), 0)
    assert step("198", 0) == (0, 1)
