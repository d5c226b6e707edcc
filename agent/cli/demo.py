"""`covey demo`: real daemons on a packaged scenario."""

from pathlib import Path

from agent.cli.team_options import Out, View
from agent.swarm.request import Request

SCENARIOS = Path(__file__).parents[1] / "swarm"


def command(out: Out = Path("covey-demo"), view: View = False) -> None:
    """Watch four robots, each a real daemon, meet, part and agree on one map.

    Example: covey demo --view
    """
    from agent.swarm.launcher import Launcher
    from agent.swarm.progress import count
    from agent.swarm.run import run_team

    print(
        "Each robot starts in a frame of its own, and knows nothing of the others.\n"
        "Their radios are short: they solve together only when they meet.",
        flush=True,
    )
    launcher = Launcher(out, view)
    report = run_team(Request(SCENARIOS / "demo.toml", out, robust=True), launcher.play)
    meetings = count(launcher.story.meetings, "meeting")
    print(
        f"After {meetings}, the {report.robots} robots ended in "
        f"{count(len(report.frames), 'frame')}, with no server. Of their trajectories they sent "
        f"only the separators.\nSee the map in {out.absolute() / 'map.png'}"
    )
