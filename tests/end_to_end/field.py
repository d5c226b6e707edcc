"""A team of real daemons with TLS on test hosts, each fed its part of a generated grid."""

import secrets
from itertools import combinations

from agent.cli import team
from agent.formats.feeds import robot_inputs
from agent.swarm.grid import cube_grid
from agent.swarm.team_map import gather
from tests import reference
from tests.end_to_end.hosts import Radio
from tests.end_to_end.lone_daemon import eventually
from tests.end_to_end.teams import COVEY


def make_team(folder, robots):
    """Each robot's config, as `covey team` makes it."""
    team.init(f"field-{secrets.token_hex(4)}", folder)
    team.add(list(robots), folder)
    return {robot: folder / robot / team.CONFIG for robot in robots}


class Field(Radio):
    def __init__(self, folder, robots, plugged_in=True):
        self.dataset = cube_grid(robots)
        self.robots = self.dataset.graph.robots
        self.pairs = list(combinations(self.robots, 2))
        self.configs = make_team(folder, self.robots)
        super().__init__(self.robots, plugged_in)

    def start(self, covey=COVEY, **environment):
        for robot, host in self.hosts.items():
            host.run_daemon(self.configs[robot], covey, **environment)
        for robot, host in self.hosts.items():
            eventually(host.client.status)
            assert not host.client.feed([item for _, item in robot_inputs(self.dataset, robot)])

    def statuses(self):
        return [host.client.status() for host in self.hosts.values()]

    def all_linked(self):
        return all(len(host.linked()) == len(self.robots) - 1 for host in self.hosts.values())

    def none_linked(self):
        return not any(host.linked() for host in self.hosts.values())

    def in_mid_round(self):
        meetings = [status.rendezvous for status in self.statuses()]
        return any(each and len(each.members) > 1 and each.round > 0 for each in meetings)

    def settled_together(self):
        """A robot counts only its present links in `settled`, so all of them must be up."""
        return all(
            status.settled
            and sum(peer.linked for peer in status.neighbours) == len(self.robots) - 1
            and status.last_solve
            and len(status.last_solve.members) == len(self.robots)
            for status in self.statuses()
        )

    def gap(self):
        """How far the team's cost is above GTSAM's optimum, as a share of that."""
        estimates = {robot: host.client.estimate() for robot, host in self.hosts.items()}
        return reference.gap(self.dataset.graph, gather(self.dataset, estimates).poses)
