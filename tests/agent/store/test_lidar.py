import numpy as np
import pytest

from agent.store.lidar import FILE, LidarStore, read_kept
from perception.scans.keyframe import Keyframe
from protocol.graph.errors import CoveyError


@pytest.mark.parametrize(
    ("known", "kept"), [(range(3), [0, 1, 2]), (range(2, 2), []), (range(9), [0, 1, 2, 3])]
)
def test_it_keeps_only_the_keyframes_that_the_robot_has_from_scans(tmp_path, known, kept):
    store = LidarStore(tmp_path)
    for id in range(4):
        store.keep_keyframe(id, 0, Keyframe(id, np.array([[1.5, -id]]), np.zeros(2), np.eye(4)))
        store.keep_scan(id, 0, id, np.eye(4))
    store.commit()
    store.keep_only(known)
    store.commit()
    read = read_kept(tmp_path, -1, True, 1e6)
    assert [each.stamped_poses()[0].item() for each in read] == kept
    assert all(np.allclose(each.cloud(), [1.5, -each.keyframe], atol=0.002) for each in read)


def test_a_damaged_file_is_named_with_the_remedy(tmp_path):
    (tmp_path / FILE).write_bytes(b"not a database" * 100)
    with pytest.raises(CoveyError, match=f"{FILE}.*move it away"):
        LidarStore(tmp_path)
