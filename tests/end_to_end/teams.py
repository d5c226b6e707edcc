"""Inputs for `covey solve` and `covey swarm`, and ways to read what they leave."""

import json
import subprocess
import sys

import numpy as np

from agent.formats.g2o import g2o_lines
from agent.swarm.grid import cube_grid
from agent.swarm.synthetic import Noise

COVEY = [sys.executable, "-m", "agent"]


def run_team(command, source, out, *flags):
    """The finished process, and its report if it wrote one."""
    done = subprocess.run(
        [*COVEY, command, str(source), "--out", str(out), *map(str, flags)],
        capture_output=True,
        text=True,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done, read_report(out)


def read_report(out):
    path = out / "report.json"
    return json.loads(path.read_text()) if path.exists() else None


def write_grid(path, robots):
    dataset = cube_grid(robots, Noise(degrees=1, metres=0.1))
    path.write_text("".join(g2o_lines(dataset.graph, dataset.truth.poses, None)))
    return path


def vertices(out):
    lines = (out / "team.g2o").read_text().splitlines()
    return np.array([line.split()[1:] for line in lines if line.startswith("VERTEX")], float)
