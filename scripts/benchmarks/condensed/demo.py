"""What the robots of `covey demo` send each other."""

from collections.abc import Iterator
from pathlib import Path

from agent.cli.demo import SCENARIOS
from agent.results import team_figures
from agent.swarm.plan import load_input, plan_mission
from agent.swarm.request import Request
from agent.swarm.simulator import simulate
from agent.swarm.team_map import gather
from benchmarks.harness.selection import chosen
from benchmarks.harness.table import Figure, Row, varying
from benchmarks.shared.loopback import on_daemons
from benchmarks.shared.runs import error_metres, graph_bytes

MAX_SHARE = 2
PLAYERS = {"simulator": (simulate, Figure), "daemons": (on_daemons, varying)}


def demo(only: str | None) -> Iterator[Row]:
    """The demo's mission. It must end in one frame, for less than twice its graph."""
    request = Request(SCENARIOS / "demo.toml", Path(), robust=True)
    world, scenario = load_input(request.input)
    for name in chosen(PLAYERS, only):
        play, figure = PLAYERS[name]
        ending = play(plan_mission(request, world, scenario))
        team, statuses = gather(world.dataset, ending.estimates), ending.statuses.values()
        totals = team_figures.totals(statuses)
        share, frames = totals.bytes_sent / graph_bytes(world.dataset.graph), len(team.groups())
        cells = {
            "frames": figure(frames),
            "RMSE m": figure(error_metres(team), "{:.3f}"),
            "rounds": figure(team_figures.rounds(statuses)),
            "kB": figure(totals.bytes_sent / 1e3, "{:.0f}"),
            "of the graph": figure(share, f"{{:.2f}} ({MAX_SHARE})"),
            "spent on": figure(team_figures.describe_purposes(totals.bytes_by_purpose)),
        }
        yield Row({"on": name}, cells, ending.settled and frames == 1 and share < MAX_SHARE)
