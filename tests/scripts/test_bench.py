"""scripts/bench as a user runs it, on graphs small enough to take a moment."""

import json
import math
import os
import re
import subprocess
import sys
from inspect import signature
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
QUICK = "outliers.clean"
"""It reads three files, and gives both counts and times."""
KEYFRAMES = 20


def bench(*arguments, python=(), **environment):
    command = [sys.executable, *python, ROOT / "scripts/bench", *arguments]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def write_graphs(data, false_closure=False):
    """A ring, with a closure from each keyframe to the next but one."""

    def edge(source, target, steps):
        turn = 2 * math.pi * steps / KEYFRAMES
        place = f"{10 * math.sin(turn)} {10 - 10 * math.cos(turn)}"
        return f"EDGE_SE2 {source} {target} {place} {turn} 100 0 0 100 0 1000\n"

    edges = [edge(k, k + steps, steps) for steps in (1, 2) for k in range(KEYFRAMES - steps)]
    edges += [edge(0, 10, 1)] if false_closure else []
    (data / "graphs").mkdir()
    for name in ("intel", "manhattan", "sphere2500"):
        (data / f"graphs/{name}.g2o").write_text("".join(edges))
    return data


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_graphs(tmp_path_factory.mktemp("data"))


@pytest.fixture(scope="module")
def saved_file(data):
    done = bench(QUICK, "--data", data, "--save", data / "saved.json")
    assert done.returncode == 0 and "| intel | 0 of 18 |" in done.stdout, done.stdout
    return data / "saved.json"


@pytest.fixture
def saved(saved_file):
    return json.loads(saved_file.read_text())


@pytest.fixture
def compare(data, tmp_path):
    def compare(run):
        (tmp_path / "edited.json").write_text(json.dumps(run))
        return bench(QUICK, "--data", data, "--compare", tmp_path / "edited.json")

    return compare


def figure(run, column):
    return next(f for f in run["figures"] if (f["row"], f["column"]) == ("intel", column))


def assert_refused(done, words):
    assert done.returncode == 2 and not done.stdout
    assert words in done.stderr and len(done.stderr.splitlines()) == 1, done.stderr


def test_it_lists_the_names_and_imports_no_benchmark():
    done = bench(python=["-X", "importtime"])
    assert done.returncode == 0 and done.stdout == bench("--help").stdout
    assert re.search(r"^  outliers\.logs +data +\w", done.stdout, re.M)
    assert re.search(r"^  scaling +time", done.stdout, re.M)
    assert "numpy" not in done.stderr and "pytest" not in done.stderr


def test_each_name_has_a_function_that_takes_its_options(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    from benchmarks.harness.catalogue import CATALOGUE

    for each in CATALOGUE:
        function, wanted = each.load(), {*each.options, *(["data"] if each.reads else [])}
        assert set(signature(function).parameters) == wanted and function.__doc__, each.name


def test_a_saved_run_has_numbers_and_says_where_it_ran(saved):
    assert saved["commit"] and "Python" in saved["machine"]
    rounds, seconds = figure(saved, "rounds"), figure(saved, "CPU s")
    assert rounds["benchmark"] == QUICK and type(rounds["value"]) is int and not rounds["varies"]
    assert type(seconds["value"]) is float and seconds["varies"]


def test_a_second_run_is_the_same_with_the_data_as_first_argument(data, saved_file):
    done = bench(data, QUICK, "--compare", saved_file)
    assert done.returncode == 0
    assert "15 the same, 0 different, 6 that vary by nature, 0 on one side only" in done.stdout


def test_a_changed_count_fails_even_if_it_is_one_byte(saved, compare):
    figure(saved, "rounds")["value"] += 1
    figure(saved, "MB")["value"] += 1e-6
    figure(saved, "MB")["varies"] = True
    done = compare(saved)
    assert done.returncode == 1
    assert re.findall(r"\| intel \| (\w+) \|.* DIFFERS", done.stdout) == ["rounds", "MB"]


def test_times_and_missing_figures_are_said_and_do_not_fail(saved, compare):
    figure(saved, "CPU s")["value"] = 1e6
    figure(saved, "rounds")["column"] = "sweeps"
    saved["benchmarks"] = {QUICK: {"--seeds": 2}, "dgs": {}}
    done = compare(saved)
    assert done.returncode == 0
    assert re.search(r"\| intel \| CPU s \| 1e\+06 \|.*\| 0.00 \| varies", done.stdout)
    assert re.search(r"\| intel \| sweeps \|.* missing now", done.stdout)
    assert re.search(r"\| intel \| rounds \|.* not saved", done.stdout)
    assert "Saved, but not run now: dgs" in done.stdout
    assert "saved with --seeds 2" in done.stdout


def test_a_missed_target_fails_with_the_data_from_the_environment(tmp_path):
    done = bench(QUICK, COVEY_DATA=str(write_graphs(tmp_path, false_closure=True)))
    assert done.returncode == 1 and "| MISS" in done.stdout


def test_cases_and_the_method_can_be_chosen(data, tmp_path):
    done = bench(data, QUICK, "--only", "man,sph", "--method", "dgs", "--save", tmp_path / "run")
    assert re.findall(r"^\| (\w+) \| 0 of", done.stdout, re.M) == ["manhattan", "sphere2500"]
    options = json.loads((tmp_path / "run").read_text())["benchmarks"][QUICK]
    assert options == {"--only": "man,sph", "--method": "dgs"}
    done = bench(data, QUICK, "--only", "intel,kitti")
    assert done.returncode == 2 and "no case begins with 'kitti'" in done.stderr


def test_a_benchmark_that_stops_leaves_the_earlier_ones_saved(data, tmp_path):
    done = bench(data, QUICK, "cuts", "--save", tmp_path / "run.json")
    assert done.returncode == 2 and "smallGrid3D" in done.stderr
    assert list(json.loads((tmp_path / "run.json").read_text())["benchmarks"]) == [QUICK]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("outliers.log", "no benchmark is called 'outliers.log'"),
        ("docs", "name a benchmark"),
        ("dgs --data nowhere", "there is no data folder nowhere"),
        ("no/where dgs", "there is no data folder no/where"),
        ("docs dgs --data tests", "given twice"),
        ("outliers --data docs", "outliers.logs needs cosmo in docs"),
        ("perception --data docs", "perception.truth needs ycbv"),
        ("scaling --seeds 2", "--seeds is only for condensed.daemons"),
        ("outliers.clean --method gauss-newton", "invalid choice"),
        ("condensed.replay --speed 0", "must be finite, and above 0"),
        ("condensed.team --sizes 4,0", "must be 1 or more"),
        ("objects.teams --seeds 0", "must be 1 or more"),
        ("radio --apart nan", "must be finite"),
        ("scaling --fast", "unrecognized arguments: --fast"),
        ("scaling --compare nothing.json", "cannot read the saved run nothing.json"),
        ("scaling --compare docs", "cannot read the saved run docs"),
        ("scaling --save no/where.json", "cannot write no/where.json"),
        ("scaling --save docs", "cannot write docs"),
        ("paper --out README.md", "README.md"),
    ],
)
def test_bad_arguments_are_refused_before_anything_runs(arguments, words):
    assert_refused(bench(*arguments.split()), words)


DAMAGE = {
    "cut short": lambda text: text[: len(text) // 2],
    "another file": lambda text: b'{"cost": 1}',
    "not UTF-8": lambda text: text.replace(b"intel", b"\xff"),
    "a figure twice": lambda text: text.replace(b"intel", b"manhattan"),
    "a huge number": lambda text: text.replace(b'"value": 0,', b'"value": 1%s,' % (b"0" * 400)),
    "nested deep": lambda text: b'{"extra": ' + b"[" * 100_000,
    "over the size limit": lambda text: text + b" " * 10**7,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_saved_run_is_refused(damage, saved_file, tmp_path):
    (tmp_path / "run.json").write_bytes(DAMAGE[damage](saved_file.read_bytes()))
    assert_refused(bench("scaling", "--compare", tmp_path / "run.json"), "is not a saved run")
