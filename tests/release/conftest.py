import os

import pytest

from tests.release.versions import COMMITS, TODAY, installed


@pytest.fixture(params=COMMITS)
def release(request):
    if version := installed(request.param):
        return version
    stop = pytest.fail if os.environ.get("REQUIRE_RELEASES") else pytest.skip
    stop(f"release {request.param} is not installed: run scripts/install-releases")


@pytest.fixture(params=["release first", "today first"])
def either_way(request, release):
    return (release, TODAY) if request.param == "release first" else (TODAY, release)
