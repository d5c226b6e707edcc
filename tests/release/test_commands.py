"""Every command line that the release takes is still taken, and ends with the same exit code."""

import re

from tests.release.team import Daemon
from tests.release.versions import TODAY

# The other files hold the successes, a run that fails, and a refused line of `feed`.
EXIT_CODES = {
    "--help": 0,
    "no-such-command": 2,
    "demo --no-such-flag": 2,
    "solve missing.g2o --out out": 2,
    "solve bad.g2o --out out": 2,
    "swarm bad.g2o --out out": 2,
    "compose bad.g2o --out out": 2,
    "info bad.g2o": 2,
    "eval bad.g2o bad.g2o": 2,
    "view missing": 2,
    "perceive missing --models missing --out poses.csv --boxes neither": 2,
    "config --config bad.toml": 2,
    "run --config bad.toml": 2,
    "run --config covey.toml": 1,
    "doctor --config bad.toml": 2,
    "doctor --config covey.toml": 1,
    "status --config covey.toml": 1,
    "export --config covey.toml": 1,
    "feed good.jsonl --config covey.toml": 1,
    "feed missing.jsonl --config covey.toml": 2,
    "team add ash": 2,
}
# The one intended change. `compose` leaves the method to its robots, whose stores may be older.
NEW_DEFAULTS = {
    ("covey solve", "--method"): "condensed",
    ("covey swarm", "--method"): "condensed",
    ("covey compose", "--method"): None,
}


def test_every_command_and_flag_remains_with_its_default(release):
    now, then = TODAY.program("commands"), release.program("commands")
    assert "--robots" in then["covey solve"]
    for command, parameters in then.items():
        assert command in now, f"{command} is gone"
        for name, old in parameters.items():
            where = f"{name} of {command}"
            assert (new := now[command].get(name)), f"{where} is gone"
            assert new["type"] == old["type"] and new["is a switch"] == old["is a switch"], where
            assert new["values"] == old["values"] and new["repeats"] >= old["repeats"], where
            assert set(new["choices"] or old["choices"]) >= set(old["choices"]), where
            default = NEW_DEFAULTS.get((command, name), old["default"])
            assert old["required"] or new["default"] == default, where
        for name, new in now[command].items():
            was_required = name in parameters and parameters[name]["required"]
            assert was_required or not new["required"], f"{command} now needs {name}"


def test_every_method_in_the_manual_still_solves(tmp_path, release):
    table = release.manual().split("| method | what it is |")[1].split("\n\n")[0]
    methods = re.findall(r"`(.+?)`", "".join(re.findall(r"^\| (.+?) \|", table, re.M)))
    assert "dgs" in methods
    (tmp_path / "in.toml").write_text("[grid]\nrobots = 2\n")
    for method in methods:
        TODAY.covey("solve", "in.toml", "--method", method, "--out", method, cwd=tmp_path)


def test_failures_and_bad_input_have_the_same_exit_codes(tmp_path, release):
    commands = {name.split()[1] for name in release.program("commands") if " " in name}
    assert commands <= {line.split()[0] for line in EXIT_CODES}
    Daemon(tmp_path).store.write_bytes(b"no database" * 100)
    (tmp_path / "bad.toml").write_text('name = "r0"\nno_such_key = 1\n')
    (tmp_path / "bad.g2o").write_text("EDGE_SE2 0 1 one\n")
    (tmp_path / "good.jsonl").write_text('{"type": "keyframe", "id": 0}\n')
    for line, code in EXIT_CODES.items():
        for version in release, TODAY:
            version.covey(*line.split(), code=code, cwd=tmp_path)
