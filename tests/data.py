"""The public data, which lives beside the checkout."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("COVEY_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data folder is absent")
