import numpy as np
import pytest
import yaml
from PIL import Image

from agent.results.dense_map import camera_views, write_dense_map
from agent.store import scans
from agent.store.scans import ScanStore, scan_of
from perception.objects.libraries import open3d
from perception.objects.mesh import Mesh
from protocol.graph import pose
from protocol.team.status import Estimate, MapPose
from tests.perception.things import looking, photograph, room

MOUNT = looking((0, 0, 0.8), (2, 0, 0.2))


def estimate(places):
    keyframes = [MapPose(n, n, tuple(pose.to_xyz_xyzw(place))) for n, place in enumerate(places)]
    return Estimate("r0", "r0", False, keyframes, {}, [], [])


def test_the_cloud_and_grid_follow_the_solved_trajectory(tmp_path):
    world = room(extras=[Mesh.box((2, 0.5, 0), (2.5, 1.5, 1))])
    places = pose.from_xy_yaw([(0, 0, 0), (0, 1, 0), (0.5, 2, -0.5)])
    ahead = pose.from_xy_yaw((0.2, 0, 0.1))
    for keyframe, place in enumerate(places):
        scan = scan_of(photograph(world, place @ ahead @ MOUNT), MOUNT)
        ScanStore(tmp_path / "state").keep(keyframe, ahead, scan)

    shift = pose.from_parts(np.eye(3), (10, -20, 3))
    written, _ = write_dense_map(
        tmp_path, camera_views(tmp_path / "state", estimate(shift @ places))
    )
    assert [path.name for path in written] == ["cloud.ply", "grid.pgm", "grid.yaml"]
    cloud = open3d().io.read_point_cloud(str(written[0]))
    points = np.asarray(cloud.points) - shift[:3, 3]
    raised = points[points[:, 2] > 0.1]
    assert cloud.has_colors() and len(raised) > 1000 and points[:, 2].min() > -0.05
    assert (np.abs(raised[:, :2] - (2.25, 1)) < (0.29, 0.54)).all()

    grid, shades = yaml.safe_load(written[2].read_text()), np.asarray(Image.open(written[1]))

    def around(x, y):
        column, row = ((shift[:2, 3] + (x, y) - grid["origin"][:2]) / grid["resolution"]).astype(
            int
        )
        return set(shades[::-1][row - 1 : row + 2, column - 1 : column + 2].flat)

    assert 0 in around(2, 1)
    assert around(1.5, 1) == around(3, -0.5) == {254}
    assert around(2.7, 1) == {205}


def test_without_scans_nothing_is_written(tmp_path):
    assert (
        write_dense_map(tmp_path, camera_views(tmp_path / "state", estimate([np.eye(4)])))[0] == []
    )
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("moving", [False, True])
def test_the_store_is_bounded(tmp_path, monkeypatch, moving):
    monkeypatch.setattr(scans, "MAX_SCANS", 10)
    store, scan = ScanStore(tmp_path), scan_of(photograph(room(), MOUNT), MOUNT)
    for step in range(40):
        store.keep(step * moving, np.eye(4), scan)
    kept = [scan.keyframe for scan in store.read()]
    assert len(kept) == (10 if moving else 1)
    assert min(kept) < 20
