"""`covey swarm`: a team of real daemons on loopback."""

from agent.cli import team_options as options
from agent.cli.topic_options import ScanTopic, Topic
from agent.swarm.request import DEFAULTS, Request


def command(
    path: options.Input,
    out: options.Out,
    robots: options.Robots = None,
    method: options.Method = DEFAULTS.method,
    gamma: options.Gamma = None,
    eta: options.Eta = None,
    robust: options.Robust = False,
    replay: options.Replay = None,
    view: options.View = False,
    topic: Topic = None,
    scan_topic: ScanTopic = None,
) -> None:
    """Solve a graph, log or scenario with a real daemon for each robot, on loopback.

    The centralised methods start no daemon.

    Example: covey swarm mission.jrl --replay 30 --robust --view --out result
    """
    request = Request(path, out, robots, method, gamma, eta, robust, replay, topic, scan_topic)

    from agent.swarm.launcher import Launcher
    from agent.swarm.run import run_team
    from agent.view.server import serve_swarm

    run_team(request, Launcher(out, serve_swarm if view else None).play)
