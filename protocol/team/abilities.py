"""What a robot can do, as it tells each neighbour when their link comes up.

An ability is `name/revision`. A robot lists every revision that it can run, and ignores names that
it does not know.
"""

from collections.abc import Collection

from protocol.solver.steps import fingerprint

FIRST_VERSION = "0.1.0"
FIRST_ABILITIES = ("epochs/e2cf9de6",)
"""That release tells neither, so these stand for a neighbour's silence."""


def abilities() -> tuple[str, ...]:
    return (_epochs(),)


def can_solve_with(theirs: Collection[str]) -> bool:
    return _epochs() in theirs


def _epochs() -> str:
    """Every lock-step method and the outlier tests, by these very steps."""
    return f"epochs/{fingerprint()}"
