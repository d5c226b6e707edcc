"""Plots a map's error against time."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator


class Sample(NamedTuple):
    seconds: float
    metres: float
    frames: int


def draw(path: Path, title: str, curves: Mapping[str, Sequence[Sample]], last_input: float) -> None:
    """The frames are drawn too: each is aligned on its own, which flatters maps not yet merged."""
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    errors, counts = figure.subplots(2, sharex=True, height_ratios=(4, 1))
    for (name, samples), style in zip(curves.items(), ("-", "--"), strict=True):
        seconds, metres, frames = zip(*samples, strict=True)
        errors.plot(seconds, metres, style, marker=".", label=name)
        counts.step(seconds, frames, style, where="post")
    errors.axvline(last_input, color="grey", linewidth=0.8, label="last input")
    errors.set(title=title, ylabel="RMSE, m", ylim=(0, None))
    errors.legend()
    counts.set(xlabel="seconds of the log", ylabel="frames")
    counts.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.savefig(path, dpi=110)
