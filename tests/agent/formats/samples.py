"""Small graphs, written in each format by code that shares nothing with the readers."""

import json

import numpy as np
from scipy.spatial.transform import Rotation

from protocol.graph import pose

COUNT = 12
PAIRS = [*((i, i + 1) for i in range(COUNT - 1)), (0, 7), (2, 9), (3, 11), (1, 4)]
INFORMATION = {
    True: np.array([[40.0, 2, 1], [2, 60, 3], [1, 3, 200]]),
    False: np.diag([10.0, 20, 30, 400, 500, 600]) + 0.5,
}
CSV_HEADER = (
    "robot_src,pose_src,robot_dst,pose_dst,qx,qy,qz,qw,tx,ty,tz,kappa,tau,is_known_inlier,weight"
)


def key(letter, index):
    return ord(letter) << 56 | index


def true_poses(planar=False):
    turn = np.linspace(0, 5, COUNT)
    poses = pose.from_xy_yaw(np.column_stack([4 * np.sin(turn), -3 * np.cos(turn), turn]))
    if not planar:
        lean = Rotation.from_rotvec(np.outer(np.sin(turn), [0.3, 0.2, 0])).as_matrix()
        poses = poses @ pose.from_parts(lean, np.outer(turn, [0, 0, 0.4]))
    return poses


def edges(planar=False):
    """Source, target and a noisy pose."""
    poses, random = true_poses(planar), np.random.default_rng(0)
    noise = pose.from_xy_yaw(random.normal(0, 0.02, (len(PAIRS), 3)))
    return [
        (i, j, pose.between(poses[i], poses[j]) @ error)
        for (i, j), error in zip(PAIRS, noise, strict=True)
    ]


def spaced(*values):
    return " ".join(repr(float(value)) for value in np.hstack(values))


def edge_line(source, target, measured, planar=False):
    upper = INFORMATION[planar][np.triu_indices(3 if planar else 6)]
    if planar:
        return f"EDGE_SE2 {source} {target} {spaced(pose.to_xy_yaw(measured), upper)}"
    return f"EDGE_SE3:QUAT {source} {target} {spaced(pose.to_xyz_xyzw(measured), upper)}"


def g2o(planar=False, rename=lambda index: index):
    kind, vectors = ("SE2", pose.to_xy_yaw) if planar else ("SE3:QUAT", pose.to_xyz_xyzw)
    lines = [
        f"VERTEX_{kind} {rename(index)} {spaced(vector)}"
        for index, vector in enumerate(vectors(true_poses(planar)))
    ]
    lines += [edge_line(rename(i), rename(j), step, planar) for i, j, step in edges(planar)]
    return "\n".join(lines) + "\n"


def csv_rows():
    """Two robots of six keyframes."""
    rows = []
    for i, j, step in edges():
        x, y, z, *quaternion = pose.to_xyz_xyzw(step).tolist()
        odometry = int(j == i + 1 and j != 6)
        cells = *divmod(i, 6), *divmod(j, 6), *quaternion, x, y, z, 10000, 100, odometry, 1
        rows.append(",".join(map(str, cells)))
    return rows


def csv():
    return "\n".join([CSV_HEADER, *csv_rows()]) + "\n"


def tum():
    vectors = pose.to_xyz_xyzw(true_poses())
    return "".join(f"{spaced(100 + index / 2, row)}\n" for index, row in enumerate(vectors))


def jrl_key(index):
    return key("ab"[index // 6], index % 6)


def jrl(planar=False):
    """Robots a and b. Each measurement is made at its later keyframe, whose index is the second."""

    def value(matrix):
        if planar:
            x, y, theta = pose.to_xy_yaw(matrix).tolist()
            return {"type": "Pose2", "x": x, "y": y, "theta": theta}
        x, y, z, qx, qy, qz, qw = pose.to_xyz_xyzw(matrix).tolist()
        return {"type": "Pose3", "rotation": [qw, qx, qy, qz], "translation": [x, y, z]}

    covariance = np.linalg.inv(INFORMATION[planar])
    covariance = (covariance if planar else np.roll(covariance, 3, (0, 1))).ravel().tolist()
    suffix, truth = "Pose2" if planar else "Pose3", true_poses(planar)
    entries = [{"stamp": index * 10**9, "measurements": []} for index in range(COUNT)]
    prior = {"type": f"PriorFactor{suffix}", "key": jrl_key(0), "prior": value(truth[0])}
    entries[0]["measurements"].append(prior | {"covariance": covariance})
    for i, j, step in edges(planar):
        ends = {"type": f"BetweenFactor{suffix}", "key1": jrl_key(i), "key2": jrl_key(j)}
        entries[j]["measurements"].append(
            ends | {"measurement": value(step), "covariance": covariance}
        )
    values = [value(matrix) | {"key": jrl_key(index)} for index, matrix in enumerate(truth)]
    return {
        "name": "sample",
        "robots": [97, 98],
        "measurements": {"a": entries[:6], "b": entries[6:]},
        "groundtruth": {"a": values[:6], "b": values[6:]},
        "outlier_factors": {"a": None, "b": [[1, 1]]},
    }


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    content = json.dumps(content) if isinstance(content, dict) else content
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_same(one, other, tolerance=1e-12):
    """Two datasets agree in all that a solver sees, whatever their ids."""
    assert (one.graph.robots, one.graph.planar) == (other.graph.robots, other.graph.planar)
    assert np.array_equal(one.graph.owner, other.graph.owner)
    assert np.array_equal(one.maker, other.maker)
    for column, values in vars(one.graph.by_row).items():
        expected = getattr(other.graph.by_row, column)
        np.testing.assert_allclose(values, expected, rtol=tolerance, atol=tolerance)
