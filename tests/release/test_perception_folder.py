"""The scans that a release's daemon kept still make the dense map."""

import numpy as np

from tests.release.likeness import assert_same_files
from tests.release.team import Daemon
from tests.release.versions import TODAY

POINT = np.dtype([("place", "<f4", 3), ("colour", "u1", 3)])


def cloud(folder):
    return np.frombuffer((folder / "cloud.ply").read_bytes().split(b"end_header\n")[1], POINT)


def test_the_dense_map_is_the_same_after_an_upgrade(tmp_path, release):
    then, now = tmp_path / "then", tmp_path / "now"
    with Daemon(tmp_path) as daemon:
        daemon.launch(release).wait()
        release.program("front_end", daemon.socket)
        release.covey("export", "--config", daemon.config, "--out", then)
        daemon.stop()
        daemon.launch(TODAY, {"COVEY_HOLD": "true"}).wait()
        TODAY.covey("export", "--config", daemon.config, "--out", now)
    assert_same_files(now, then)
    assert len(cloud(now)) == len(cloud(then)) > 1000
    assert np.allclose(cloud(now)["place"], cloud(then)["place"], atol=1e-4)
    assert np.array_equal(cloud(now)["colour"], cloud(then)["colour"])
    assert (now / "grid.pgm").read_bytes() == (then / "grid.pgm").read_bytes()
