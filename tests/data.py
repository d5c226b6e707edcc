"""The public data, which is no part of the checkout."""

import functools
import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("COVEY_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def needs_data(*paths):
    """Skip the test unless DATA holds these paths, in which `{name}` is the test's parameter."""

    def decorate(test):
        @functools.wraps(test)
        def checked(**arguments):
            for path in (each.format(**arguments) for each in paths):
                if not _is_there(DATA / path):
                    pytest.skip(
                        f"{path} is not in {DATA}: set COVEY_DATA to a folder"
                        ' filled as "Data" in docs/benchmarks.md says'
                    )
            return test(**arguments)

        return checked

    return decorate


def _is_there(path):
    return path.is_file() or any(each.is_file() for each in path.rglob("*"))
