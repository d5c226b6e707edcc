"""The clouds and grids of a folder of results."""

import base64
import json
import zlib

import numpy as np
import pytest

from agent.formats.occupancy import read_occupancy, write_occupancy
from agent.formats.ply import write_ply
from agent.view import cloud_file, saved_maps
from agent.view.cloud import sample
from agent.view.grid import draw_grid
from agent.view.saved_maps import read_dense_maps
from perception.grid import OccupancyGrid

CELLS = np.array([[0, 1, 1], [2, 1, 0]])
GRID = OccupancyGrid((1.5, -2.0), 0.05, CELLS == 1, CELLS == 2)


def write(folder, ending="", points=4):
    rows = np.arange(3.0 * points).reshape(-1, 3)
    write_ply(folder / f"cloud{ending}.ply", rows, np.full(rows.shape, 7, np.uint8))
    write_occupancy(folder / f"grid{ending}.pgm", GRID)


def colours(cloud):
    return b"".join(base64.b64decode(part[1]) for part in json.loads(cloud).values())


def test_a_grid_is_read_as_it_was_written(tmp_path):
    grid = read_occupancy(write_occupancy(tmp_path / "grid.pgm", GRID)[1])
    assert (grid.corner, grid.cell) == (GRID.corner, GRID.cell)
    assert (grid.free + 2 * grid.occupied == CELLS).all()


def test_joined_cells_keep_their_walls():
    grid = json.loads(draw_grid(GRID, 0.0, side=2))
    assert (grid["columns"], grid["rows"], grid["cell"]) == (2, 1, 0.1)
    assert list(zlib.decompress(base64.b64decode(grid["cells"]))) == [2, 1]


def test_each_frame_gets_its_own_files(tmp_path):
    write(tmp_path, points=5)
    write(tmp_path, "-b", points=2)
    (tmp_path / "d.scans.tum").touch()
    maps = read_dense_maps(tmp_path, {"a": "a", "b": "b", "c": "c", "d": "c"})
    assert {frame: len(colours(each)) // 3 for frame, each in maps.clouds.items()} == {
        "b": 2,
        "c": 5,
    }
    assert set(maps.grids) == {"b", "c"} and not maps.notes


def test_a_large_cloud_is_thinned(tmp_path, monkeypatch):
    monkeypatch.setattr(cloud_file, "MAX_READ", 300)
    monkeypatch.setattr(saved_maps, "MAX_POINTS", 100)
    write(tmp_path, points=1000)
    assert len(cloud_file.read_cloud(tmp_path / "cloud.ply")[0]) == 250
    assert colours(read_dense_maps(tmp_path, {"a": "a"}).clouds["a"]) == bytes([7] * 300)


def test_a_cloud_of_another_layout_is_drawn(tmp_path):
    write_ply(tmp_path / "cloud.ply", np.eye(3))
    assert len(colours(read_dense_maps(tmp_path, {"a": "a"}).clouds["a"])) == 9


def test_floor_and_ceiling_are_told_from_a_wall():
    points = np.random.default_rng(1).uniform(0, [20, 20, 3], (30_000, 3))
    points[:2000, 0], points[2000:, 2] = -1, 3 * (np.arange(28_000) % 2)
    upright, level = sample(points, 2000)
    assert (len(upright), len(level)) == (1500, 500) and upright.max() < 2000 <= np.median(level)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("cloud.ply", b"vertex 4", b"vertex 99999999999", "cut short"),
        ("cloud.ply", b"end_header", b"", "not PLY"),
        ("grid.pgm", b"P5", b"P2", "not a binary PGM"),
        ("grid.pgm", b"3 2", b"3 3", "cut short"),
        ("grid.pgm", b"3 2", b"9000 2", "1 to 8,192"),
        ("grid.pgm", b"255", b"0", "its white"),
        ("grid.yaml", b"0.05", b"nan", "must be within"),
        ("grid.yaml", b"0.05", b"0", "above 0"),
        ("grid.yaml", b"0.0]", b"1.0]", "yaw"),
        ("grid.yaml", b"0.05", b"[" * 2000, "does not describe a grid"),
        ("grid.yaml", b"0.05", b" " * 5000, "over the limit"),
        ("grid.yaml", b"grid.pgm", b"../grid.pgm", "beside it"),
        ("grid.yaml", b"grid.pgm", b"absent.pgm", "no such file"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_damaged_file_is_a_note_and_the_other_is_drawn(tmp_path, name, old, new, cause):
    write(tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes().replace(old, new, 1))
    maps = read_dense_maps(tmp_path, {"a": "a"})
    (note,) = maps.notes
    assert cause in note and len(maps.clouds) + len(maps.grids) == 1
