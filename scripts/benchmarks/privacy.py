"""Plays the curious member and the curious neighbour, for the tables of docs/privacy.md."""

from collections.abc import Callable, Iterator

from benchmarks.harness.table import Figure, Row
from protocol.team.settings import OdometrySettings
from tests.protocol.team.privacy import reconstruction, watched

PRIVATE_KEYFRAMES = (1, 3, 9, 29)
"""So every 2nd, 4th, 10th or 30th keyframe is a separator."""
STRETCHES, SEEDS = 4, range(6)
LONE_STRETCHES = 50
"""For each seed. A lone keyframe's margin is narrow, so it takes more to measure."""
WEIGHTS = {"default": watched.WEIGHTS, "tight": watched.TIGHT_SHIFT}

Estimator = Callable[..., object]


def privacy() -> Iterator[Row]:
    """RMS metres of each estimator, by the private keyframes between two separators."""
    for name, weights in WEIGHTS.items():
        yield from _summary_rows(f"condensed, {name}", weights)
        yield from _lone_rows(f"lone, {name}", weights, has_target=True)
        with reconstruction.with_exact_covariances():
            yield from _lone_rows(f"lone, {name}, exact", weights, has_target=False)
    yield from _rows("accelerated", has_target=True)
    with reconstruction.as_in_the_first_release():
        yield from _rows("as in 0.1.0", has_target=False)


def _summary_rows(version: str, weights: OdometrySettings) -> Iterator[Row]:
    found = {
        count: reconstruction.summary_errors(count, STRETCHES, SEEDS, weights, patient=True)
        for count in PRIVATE_KEYFRAMES
    }
    longer, margins = (found[count] for count in found if count > 1), reconstruction.SUMMARY_MARGINS
    too_near = set().union(*(reconstruction.past_the_margin(each, margins) for each in longer))
    yield from _table(version, found, too_near)


def _lone_rows(version: str, weights: OdometrySettings, has_target: bool) -> Iterator[Row]:
    found = reconstruction.summary_errors(1, LONE_STRETCHES, SEEDS, weights, patient=False)
    too_near = reconstruction.past_the_margin(found, reconstruction.LONE_MARGINS)
    yield from _table(version, {1: found}, too_near if has_target else set())


def _rows(version: str, has_target: bool) -> Iterator[Row]:
    found = {count: reconstruction.errors(count, STRETCHES, SEEDS) for count in PRIVATE_KEYFRAMES}
    long = (each for count, each in found.items() if count >= reconstruction.SHORTEST)
    too_near = set().union(*map(reconstruction.past_the_margin, long)) if has_target else set()
    yield from _table(version, found, too_near)


def _table(
    version: str, found: dict[int, dict[Estimator, float]], too_near: set[Estimator]
) -> Iterator[Row]:
    for estimator in found[PRIVATE_KEYFRAMES[0]]:
        cells = {str(count): Figure(each[estimator], "{:.2g}") for count, each in found.items()}
        case = {"version": version, "estimator": estimator.__name__}
        yield Row(case, cells, estimator not in too_near)
