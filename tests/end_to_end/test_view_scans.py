"""A real daemon's lidar map in a real browser, live and saved: walls are drawn where they stand."""

import numpy as np
import pytest
from PIL import ImageColor
from scipy.spatial import cKDTree

from agent.client import Scan
from agent.formats.inputs import read_dataset
from agent.results.folder import write_results
from agent.results.palette import robot_colour
from agent.results.team_scans import write_team_scans
from agent.view.live import LiveSource
from agent.view.saved import SavedSource
from agent.view.server import serve
from tests.agent.formats.samples import save
from tests.agent.view.browser import CHROMIUM, Browser
from tests.end_to_end.lone_daemon import LoneDaemon
from tests.end_to_end.test_view import map_image

# Positions are complex numbers. No turn or mirror takes the room to itself.
CORNERS = np.array([-2 - 2j, 7 - 3j, 8 + 1j, 3 + 5j, -2 + 3j])
SIDES = np.roll(CORNERS, -1) - CORNERS
WALLS = (CORNERS + np.linspace(0, 1, 300)[:, None] * SIDES).ravel()
HEADINGS = np.linspace(0, 0.8, 17)
PATH = 5j * (1 - np.exp(1j * HEADINGS))
BEAMS = np.linspace(-np.pi, np.pi, 720, endpoint=False)
DARK, OWN = (40, 45, 52), ImageColor.getrgb(robot_colour(0))

# The page keeps its camera to itself, but updates it before each frame.
WATCH_CAMERA = """import("./vendor/libraries.min.js").then((three) => {
  const { prototype } = three.PerspectiveCamera;
  const update = prototype.updateProjectionMatrix;
  prototype.updateProjectionMatrix = function () { update.call((window.camera = this)); };
  fit.click();
})"""
PROJECTION = "window.camera?.projectionMatrix.clone().multiply(camera.matrixWorldInverse).elements"


def scan(stamp, at, heading):
    rays, offsets = np.exp(1j * (heading + BEAMS))[:, None], CORNERS - at
    ranges = (offsets.conj() * SIDES).imag / (rays.conj() * SIDES).imag
    nearest = np.where(ranges > 0, ranges, np.inf).min(axis=1)
    odometry = (at.real, at.imag, heading)
    return Scan(stamp, tuple(nearest), BEAMS[0], BEAMS[1] - BEAMS[0], odometry=odometry)


def shows(browser, colour, walls, path=()):
    """Whether the walls have that colour, and little else but the path has."""
    image, projection = map_image(browser), browser.run(PROJECTION)
    drawn = np.argwhere(np.abs(image - colour).max(axis=2) < 70)
    if projection is None or not len(drawn):
        return False
    at = np.concatenate([walls, path])
    points = np.stack([at.real, at.imag, np.zeros(len(at)), np.ones(len(at))], axis=1)
    x, y, _, w = (points @ np.reshape(projection, (4, 4))).T
    expected = np.stack([1 - y / w, 1 + x / w], axis=1) / 2 * image.shape[:2]
    found = cKDTree(drawn).query(expected[: len(walls)])[0] < 4
    explained = cKDTree(expected).query(drawn)[0] < 8
    return found.mean() > 0.9 and explained.mean() > 0.9


def switch(browser, *names):
    for name in names:
        browser.run(f"document.querySelector('[name={name}]').click()")


def check_room(browser):
    """Once it is anchored at (30, -10), turned by 2 radians."""
    walls, path = (at * np.exp(2j) + (30 - 10j) for at in (WALLS, PATH))
    switch(browser, "grid")
    browser.wait_for(lambda: shows(browser, OWN, walls, path), 30)
    switch(browser, "grid", "cloud")
    browser.wait_for(lambda: shows(browser, DARK, walls), 30)
    assert not shows(browser, OWN, walls, path) and not browser.errors


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_walls_are_drawn_where_the_map_has_them(tmp_path):
    with LoneDaemon(tmp_path) as daemon, Browser(900, 500) as browser:
        client = daemon.start().client
        source = LiveSource("room", lambda: [daemon.socket])
        with serve(source) as url, source:
            browser.open(url)
            browser.run(WATCH_CAMERA)
            for stamp, (at, heading) in enumerate(zip(PATH, HEADINGS, strict=True)):
                client.scan(scan(0.2 * stamp, at, heading), wait=True)
            browser.wait_for(lambda: "r0: 17 scans" in "".join(browser.texts("#details dd")), 30)
            browser.wait_for(lambda: browser.texts("label.grid:not([hidden])"), 30)

            client.anchor((30.0, -10.0, 2.0), client.estimate().keyframes[0].id)
            check_room(browser)

        estimate, out = client.estimate(), tmp_path / "out"
        lines = "VERTEX_SE2 0 30 -10 2\nVERTEX_SE2 1 30 -10 2\nEDGE_SE2 0 1 0 0 0 1 0 0 1 0 1\n"
        dataset = read_dataset(save(tmp_path / "a.g2o", lines), 1)
        poses = np.tile(np.eye(4), (2, 1, 1))
        poses[:, :2, 3] = 30, -10
        write_results(out, dataset, poses, np.zeros(1, bool), {})
        write_team_scans(out, {"r0": estimate}, {"r0": list(client.kept_scans())})
        with serve(SavedSource(out)) as url:
            browser.open(url)
            browser.run(WATCH_CAMERA)
            check_room(browser)
