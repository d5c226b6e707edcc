"""Whether a program that read the release's output can read today's. Keys may be added."""

import json
import tomllib

import pytest
import yaml

# A later version may have nothing to say where the release had.
SENTENCES = ".notes[]: str", ".waiting_for[]: str"


def assert_same_values(now, then, where="$"):
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{where}.{key} is gone"
            assert_same_values(now[key], value, f"{where}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), f"{where} has {len(now)} items, and had {len(then)}"
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_same_values(*pair, f"{where}[{index}]")
    else:
        expected = pytest.approx(then, abs=1e-6) if isinstance(then, float) else then
        assert now == expected, f"{where} is {now!r}, and was {then!r}"


def assert_same_types(now, then):
    lost = {place for place in types(then) - types(now) if not place.endswith(SENTENCES)}
    assert not lost, f"no longer given: {sorted(lost)}"


def assert_same_files(now, then):
    """Each file of the release's folder is in today's, laid out the same."""
    files = [path.relative_to(then) for path in then.rglob("*") if path.is_file()]
    assert files
    assert not [file for file in files if not (now / file).is_file()], "no longer written"
    assert_same_types(*({str(file): _layout(top / file) for file in files} for top in (now, then)))


def _layout(path):
    match path.suffix:
        case ".json":
            return json.loads(path.read_text())
        case ".toml":
            return tomllib.loads(path.read_text())
        case ".yaml":
            return yaml.safe_load(path.read_text())
        case ".g2o" | ".tum":
            rows = [line.split() for line in path.read_text().splitlines() if line[:1] != "#"]
            return {f"{row[0] if row[0].isupper() else 'row'} of {len(row)}": 0 for row in rows}
        case ".ply":
            header = path.read_bytes().split(b"end_header")[0].decode().splitlines()
            return {line: 0 for line in header if line.startswith(("format", "property"))}
        case ".png" | ".pgm":
            return {path.read_bytes()[:2]: 0}
    return None


def types(value, where="$"):
    """Each place in the value, with a type that it has."""
    found = {f"{where}: {type(value).__name__}"}
    if isinstance(value, dict):
        inner = [(item, f"{where}.{key}") for key, item in value.items()]
    elif not isinstance(value, list):
        inner = []
    elif _is_record(value):
        # Programs unpack these, so their length is part of their type.
        inner = [(item, f"{where}[{index} of {len(value)}]") for index, item in enumerate(value)]
    else:
        inner = [(item, f"{where}[]") for item in value]
    return found.union(*(types(*each) for each in inner))


def _is_record(items):
    """Such as [id, stamp, pose], or a pose itself."""
    kinds = set(map(type, items))
    return len(kinds) > 1 or kinds == {float}
