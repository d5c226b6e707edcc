"""The release's configs and scenarios load today, and mean the same. No daemon runs on them."""

import json
import re
import tomllib

from tests.release.likeness import assert_same_values
from tests.release.versions import TODAY

# A value for each key that has no default. The test says if the release has one more.
SAMPLES = {
    "store": "map.db",
    "socket": "control.sock",
    "link.max_range": 30.0,
    "link.min_signal": -80.0,
    "rendezvous.byte_budget": 100000,
    "objects.share": ["chair", "table"],
    "objects.start": [4.0, -3.0, 1.5],
    "network.credentials": "keys",
    "network.simulated_bandwidth": 5000.0,
    "perception.models": "models",
    "perception.detector": "yolo.onnx",
    "perception.classes": {"seat": "chair"},
    "perception.frames": "frames",
    "perception.intrinsics": [525.0, 525.0, 319.5, 239.5],
    "perception.depth_scale": 1000.0,
}


def keys(printed):
    """What `covey config` prints, by dotted key. One that is left out is None."""
    found = {}
    for section, values in tomllib.loads(re.sub(r"(?m)^# (\w+) =$", r"\1 = nan", printed)).items():
        inner = values.items() if isinstance(values, dict) else [("", values)]
        for key, value in inner:
            found[f"{section}.{key}".strip(".")] = value if value == value else None
    return found


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


def assert_read_alike(release, *arguments, **options):
    now, then = (keys(each.covey("config", *arguments, **options)) for each in (TODAY, release))
    # The one default that has changed. Left out, the method now depends on the store.
    left_out = now["solver.method"] is None and then["solver.method"] == "accelerated"
    assert_same_values(now, then | {"solver.method": None} if left_out else then)
    return then


def test_every_key_keeps_its_default_and_can_be_set_by_file_or_environment(tmp_path, release):
    defaults = assert_read_alike(release)
    values = {key: SAMPLES[key] if value is None else value for key, value in defaults.items()}
    file = tmp_path / "every-key.toml"
    file.write_text("".join(f"{key} = {toml(value)}\n" for key, value in values.items()))
    from_file = assert_read_alike(release, "--config", file)
    assert None not in from_file.values()
    environment = {
        f"COVEY_{key.replace('.', '_').upper()}": toml(value) for key, value in values.items()
    }
    assert assert_read_alike(release, environment=environment, cwd=tmp_path) == from_file
    for printed in (
        TODAY.covey("config", "--config", file),
        TODAY.covey("config", environment=environment, cwd=tmp_path),
    ):
        assert keys(printed)["solver.method"] == "accelerated"


def test_the_configs_of_its_folder_and_manual_mean_the_same(tmp_path, release):
    files = [path.read_text() for path in release.source.glob("configs/*.toml")]
    examples = [text for text in release.examples("toml") if "[[robots]]" not in text]
    assert files and examples
    for text in files + examples:
        (file := tmp_path / "example.toml").write_text(text)
        assert_read_alike(release, "--config", file, environment={"COVEY_NAME": "r0"})


def test_the_scenarios_of_its_folder_and_manual_load(tmp_path, release):
    files = [path.read_text() for path in release.source.glob("configs/scenarios/*.toml")]
    examples = [text for text in release.examples("toml") if "[[robots]]" in text]
    assert files and examples
    for text in files + examples:
        (file := tmp_path / "example.toml").write_text(text)
        written = tomllib.loads(text)
        robots = written.get("grid", written)["robots"]
        loaded = json.loads(TODAY.covey("info", file, "--json"))["robots"]
        assert len(loaded) == (robots if isinstance(robots, int) else len(robots))
