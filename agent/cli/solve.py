"""`covey solve`: a team in one process, on the simulator."""

from agent.cli.team_options import (
    Eta,
    Gamma,
    Input,
    Method,
    Out,
    Replay,
    Robots,
    Robust,
)
from agent.cli.topic_options import ScanTopic, Topic
from agent.swarm.request import DEFAULTS, Request


def command(
    path: Input,
    out: Out,
    robots: Robots = None,
    method: Method = DEFAULTS.method,
    gamma: Gamma = None,
    eta: Eta = None,
    robust: Robust = False,
    replay: Replay = None,
    topic: Topic = None,
    scan_topic: ScanTopic = None,
) -> None:
    """Solve a graph, log or scenario with a team of robots simulated in one process.

    Example: covey solve sphere2500.g2o --robots 5 --out result
    """
    request = Request(path, out, robots, method, gamma, eta, robust, replay, topic, scan_topic)

    from agent.swarm.run import run_team
    from agent.swarm.simulator import simulate

    run_team(request, lambda mission, on_progress: simulate(mission, on_progress=on_progress))
