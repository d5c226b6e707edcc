"""Made-up sites and drives through them, with the truth."""

import numpy as np

from agent.swarm.scans.lidar import cast_scans, true_poses
from agent.swarm.scans.site import build_site
from agent.swarm.scenario import Lidar, ScenarioRobot, Walk
from agent.swarm.synthetic import Noise
from agent.swarm.tracks import drive
from protocol.graph import pose

BLOCK = ((0, 0), (14, 0), (14, 10), (0, 10), (0, 0))
LIDAR = Lidar(columns=240, rate=4.0)


def path_through(points):
    return drive(ScenarioRobot("r", tuple(points)), Walk(), np.random.default_rng(0))


def site_around(seed, points=BLOCK):
    positions = path_through(points).world_T_body[:, :3, 3]
    return build_site(positions, np.random.default_rng(seed))


def scans_along(points, site, lidar=LIDAR, seed=0):
    """At 1 m/s, with the body's true pose at each."""
    path = path_through(points)
    scans = list(cast_scans(site, path, lidar, Noise(1.0, 0.03), seed))
    return scans, true_poses(path, np.array([scan.stamp for scan in scans]), lidar)


def corrected(kept, estimate):
    """Every scan's stamp and pose."""
    keyframes = {each.id: pose.from_xyz_xyzw(each.pose) for each in estimate.keyframes}
    parts = [(keyframes[each.keyframe], *each.stamped_poses()) for each in kept]
    stamps = np.concatenate([stamps for _, stamps, _ in parts])
    return stamps, np.concatenate([at @ poses for at, _, poses in parts])
