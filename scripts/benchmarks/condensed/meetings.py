"""What meetings of 10 s achieve on a slow and lossy radio, on real daemons and simulated."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from statistics import median

from agent.formats.dataset import Dataset
from agent.results import team_figures
from agent.swarm.mission import Ending, Mission, Radio
from agent.swarm.simulator import simulate
from agent.swarm.team_map import TeamMap, gather
from benchmarks.condensed.walkers import PAIRS, Pair, always_linked, in_meetings, walkers
from benchmarks.harness.selection import chosen
from benchmarks.harness.table import Figure, Row, varying
from benchmarks.shared.loopback import on_daemons
from benchmarks.shared.runs import error_metres
from protocol.graph.errors import CoveyError
from protocol.team.status import Totals

RADIO = Radio(loss=0.1, delay=0.3, bandwidth=2000)
KEYFRAMES, CLOSURES = 300, 30
MAX_RATIO = 1.5


@dataclass(frozen=True)
class Outcome:
    frames: int
    metres: float
    perfect_metres: float
    totals: Totals

    @property
    def ratio(self) -> float:
        return self.metres / self.perfect_metres


@dataclass(frozen=True)
class Case:
    planar: bool
    sharing: tuple[Pair, ...] = PAIRS
    meeting: tuple[Pair, ...] = PAIRS
    max_ratio: float = MAX_RATIO

    def is_met(self, outcome: Outcome) -> bool:
        return outcome.frames == 1 and outcome.ratio <= self.max_ratio

    def dataset(self, seed: int) -> Dataset:
        return walkers(KEYFRAMES, dict.fromkeys(self.sharing, CLOSURES), self.planar, seed)

    def team_map(self, dataset: Dataset, ending: Ending) -> TeamMap:
        """Without a mule: no link changes its error, which would hide the others'."""
        return gather(dataset, {n: ending.estimates[n] for pair in self.sharing for n in pair})


_MULE = {"sharing": PAIRS[2:], "meeting": PAIRS[:2], "max_ratio": math.inf}
CASES = {
    "three-planar": Case(True),
    "three-3d": Case(False),
    "mule-planar": Case(True, **_MULE),
    "mule-3d": Case(False, **_MULE),
}


def daemons(only: str | None, laps: int, seeds: int) -> Iterator[Row]:
    """Three daemons of 300 keyframes, with 30 closures a pair: 2 kB/s, 300 ms and 10% loss. They
    must end in one frame, within 1.5 times the error of a simulated team whose perfect links never
    end. The mule b shares no closures, and a and c meet only b: those two must merge."""
    for name in chosen(CASES, only):
        for seed in range(seeds):
            outcome = _play(CASES[name], laps, seed, on_daemons)
            cells = {
                "frames": varying(outcome.frames),
                "RMSE m": varying(outcome.metres, "{:.3f}"),
                "on perfect links": Figure(outcome.perfect_metres, "{:.3f}"),
                "ratio": varying(outcome.ratio, "{:.2f}"),
                "kB": varying(outcome.totals.bytes_sent / 1e3, "{:.0f}"),
                "spent on": varying(
                    team_figures.describe_purposes(outcome.totals.bytes_by_purpose)
                ),
            }
            yield Row({"case": name, "seed": seed}, cells, CASES[name].is_met(outcome))


def meetings(only: str | None, laps: int, seeds: int) -> Iterator[Row]:
    """The cases of condensed.daemons on the simulator. A seed draws the walks and the losses, and
    every seed must meet the target. Ratios are of the runs that merged."""
    for name in chosen(CASES, only):
        outcomes = [
            _play(CASES[name], laps, seed, partial(simulate, seed=seed)) for seed in range(seeds)
        ]
        ratios = [each.ratio for each in outcomes if each.frames == 1]
        missed = [str(seed) for seed, each in enumerate(outcomes) if not CASES[name].is_met(each)]
        cells = {
            "merged": Figure(len(ratios), f"{{}} of {seeds}"),
            f"within {MAX_RATIO}": Figure(sum(ratio <= MAX_RATIO for ratio in ratios)),
            "median ratio": Figure(median(ratios) if ratios else None, "{:.2f}"),
            "worst ratio": Figure(max(ratios, default=None), "{:.2f}"),
            "median kB": Figure(median(e.totals.bytes_sent for e in outcomes) / 1e3, "{:.0f}"),
            "seeds that miss": Figure(" ".join(missed) or None),
        }
        yield Row({"case": name}, cells, not missed)


def _play(case: Case, laps: int, seed: int, play: Callable[[Mission], Ending]) -> Outcome:
    dataset = case.dataset(seed)
    ending = play(in_meetings(dataset, laps * case.meeting, RADIO))
    team = case.team_map(dataset, ending)
    perfect = case.team_map(dataset, simulate(always_linked(dataset), seed))
    if len(perfect.groups()) > 1:
        raise CoveyError(f"with seed {seed}, the maps do not merge even on perfect links")
    totals = team_figures.totals(ending.statuses.values())
    return Outcome(len(team.groups()), error_metres(team), error_metres(perfect), totals)
