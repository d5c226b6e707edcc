"""`covey view` on real daemons and results, seen in a real browser."""

import io
import json
import re
import secrets
import subprocess
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from PIL import Image, ImageColor

from agent.client import Client, Keyframe, Measurement, Range
from agent.formats.inputs import read_dataset
from agent.results.folder import write_results
from agent.results.palette import robot_colour
from protocol.team.status import MapObject
from tests.agent.formats import samples
from tests.agent.view.browser import CHROMIUM, Browser
from tests.agent.view.test_server import get
from tests.end_to_end.lone_daemon import eventually
from tests.end_to_end.teams import COVEY

PATH = [(x, 0.0, 0.0) for x in range(8)] + [(7.0, y, 0.0) for y in range(1, 8)]


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("Chromium is not installed")
    with Browser(1000, 600) as chromium:
        yield chromium


@contextmanager
def running(*arguments):
    command = [*COVEY, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def viewing(*arguments):
    with running("view", *arguments, "--listen", "127.0.0.1:0") as process:
        yield re.search(r"http://\S+", process.stdout.readline())[0]
    assert process.returncode == 0


def map_image(browser):
    picture = Image.open(io.BytesIO(browser.screenshot())).convert("RGB")
    size = browser.run("[map.clientHeight, map.clientWidth]")
    return np.asarray(picture, int)[: size[0], : size[1]]


def robots_apart(browser):
    """The distance between two robots' drawings, as a share of one's size."""
    image, colours = map_image(browser), [ImageColor.getrgb(robot_colour(at)) for at in (0, 1)]
    one, other = (np.argwhere(np.abs(image - colour).max(axis=2) < 60) for colour in colours)
    if min(len(one), len(other)) < 150:
        return np.nan
    return np.linalg.norm(one.mean(axis=0) - other.mean(axis=0)) / np.ptp(one, axis=0).max()


def start_pair(stack, folder):
    team, clients = f"test-{secrets.token_hex(6)}", []
    for name in ("r0", "r1"):
        config = f'name = "{name}"\nteam = "{team}"\n[link]\nmax_range = 10\n'
        stack.enter_context(
            running("run", "--config", samples.save(folder / f"{name}.toml", config))
        )
        clients.append(stack.enter_context(Client(folder / f"{name}.sock")))
    for client in clients:
        eventually(client.status)
        assert not client.feed(Keyframe(at, at, pose) for at, pose in enumerate(PATH))
    return clients


def test_robots_snap_together_at_a_rendezvous(browser, tmp_path):
    with ExitStack() as stack:
        url = stack.enter_context(viewing(tmp_path))
        first, second = start_pair(stack, tmp_path)
        browser.open(url)
        browser.wait_for(lambda: robots_apart(browser) > 0.8)
        assert browser.texts(".label.frame") == ["frame r0", "frame r1"]

        beside = (-1.0, 1.0, 0.0)
        seen = [Measurement(at, at, beside, target_robot="r1", trusted=True) for at in (1, 5, 9)]
        first.feed([*seen, Range("r1", 1.0)])
        second.feed([Range("r0", 1.0)])
        browser.wait_for(lambda: robots_apart(browser) < 0.4)
        browser.wait_for(lambda: "r0 and r1 meet" in "".join(browser.texts("#events")))
        browser.wait_for(lambda: not browser.texts(".label.frame"))
        assert len(browser.texts("canvas")) == 4 and not browser.errors
        eventually(lambda: json.loads(get(url, "/history")[1])[-1][1]["r1"][2] > 0)

        with viewing("--socket", second.socket_path) as own:
            # Asking for the state is what tells the server that a page is open.
            eventually(lambda: get(own, "/state") and get(own, "/drawing/r1")[0] == 200)
            assert set(json.loads(get(own, "/drawing/r1")[1])["heard"]["r0"]) == {"1", "5", "9"}
            assert get(own, "/drawing/r0")[0] == 404
            eventually(lambda: ["links", "1"] in json.loads(get(own, "/state")[1])["facts"])
    browser.wait_for(lambda: "has ended" in browser.texts("#notice")[0])


def test_a_result_is_drawn_and_its_names_stay_text(browser, tmp_path):
    markup = "<img src=x onerror=window.ran=1>"
    dataset = read_dataset(samples.save(tmp_path / "a.g2o", samples.g2o(planar=True)), 2)
    closures, chair = (
        ~dataset.graph.measurements.trusted,
        MapObject(-1, markup, (0, 0, 0, 0, 0, 0, 1), 1),
    )
    report = {
        "method": "condensed",
        "bytes_by_purpose": {"link": 9},
        "summary_ages": {"r0": 2.0},
        "slipped": [[1, 2]],
        "notes": [markup],
    }
    write_results(tmp_path / markup, dataset, samples.true_poses(True), closures, report, [chair])
    with viewing(tmp_path / markup) as url:
        browser.open(url)
        browser.wait_for(lambda: browser.texts(".label.object") == [markup])
        assert browser.texts("#title") == [markup] and not browser.texts("img")
        assert browser.texts("#facts dd")[0] == "condensed"
        assert browser.texts("#details dd") == ["link 9 bytes", "r0: 2 s old", "1 to 2", markup]

        def rejected_pixels():
            red, green, blue = map_image(browser).T
            return np.sum((red - green > 30) & (np.abs(green - blue) < 10))

        browser.wait_for(lambda: rejected_pixels() > 100)
        browser.run("document.querySelector('[name=rejected]').click()")
        browser.wait_for(lambda: rejected_pixels() < 10)
        assert not browser.errors


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["absent"], 2, "absent: is no folder"),
        ([".", "--listen", "everywhere"], 2, "--listen is an IPv4 address and a port"),
        (["--socket", "absent.sock"], 1, "no daemon is running"),
    ],
)
def test_what_cannot_be_viewed_is_named(tmp_path, arguments, code, cause):
    done = subprocess.run(
        [*COVEY, "view", *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == code and cause in done.stderr
