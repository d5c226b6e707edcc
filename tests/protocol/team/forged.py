"""Two robots that have solved under `condensed`, one of which then sends what a test makes up."""

import zlib
from functools import cache

import msgpack
import msgspec
import numpy as np

from agent.swarm.simulator import Simulator
from protocol.solver.settings import SolverSettings
from protocol.team.events import Failed
from protocol.team.gossip.publications import Publications
from protocol.team.link import wire
from protocol.team.robot import Robot
from protocol.team.settings import Settings
from tests.protocol.team import worlds
from tests.protocol.team.wiretap import FALLBACK_TAG, SUMMARIES_TAG

KEYFRAMES = 6
_TICK = 0.25


def deflated(data):
    return zlib.compress(data, wbits=-15)


@cache
def solved_stores(planar=True, robust=True):
    """By robot, its journal and its slots. Callers must copy them."""
    graph = worlds.random_team(0, 2, KEYFRAMES, planar, shared=4)
    settings = Settings(SolverSettings(robust=robust), worlds.LINK)
    simulator = Simulator(worlds.mission_of(graph, worlds.all_at_once(graph), settings))
    simulator.run()
    return {name: (host.journal, host.slots) for name, host in simulator.hosts.items()}


class Forged:
    def __init__(self, forger="r1", planar=True, robust=True):
        stores = solved_stores(planar, robust)
        self.forger, self.name = forger, min(stores.keys() - {forger})
        self.journal, self.slots = (each.copy() for each in stores[self.name])
        self.now, self.failures = 0.0, []
        self._settings = Settings(SolverSettings(robust=robust))
        published = Publications(stores[forger][1]).held[forger]
        self.life, self.stamp = published.position
        self.published = [msgpack.unpackb(wire.encode(item)) for _, item in published.after(0)]
        """The forger's honest items, as plain arrays."""
        self.robot = Robot(self.name, self._settings, 1, self.journal, self.slots, held=True)
        # It stays held, so it publishes nothing of its own accord.
        self._other = Robot(forger, self._settings, 2, *stores[forger], held=True)
        self.robot.discover(forger)
        self.run(1.5)
        self.robot.release()

    def send(self, message, tag=SUMMARIES_TAG):
        self._other._neighbours.links[self.name].send((tag, message))

    def send_counts(self, counts):
        self.send([0, counts], FALLBACK_TAG)

    def send_rows(self, data):
        """As the forger's next items."""
        self.send([4, self.forger, self.life, True, self.stamp, False, 0, data])

    def publish(self, *items):
        self.send_rows(deflated(msgspec.msgpack.encode([(1, item) for item in items])))
        self.stamp += len(items)

    def run(self, seconds):
        """The causes for which the robot has dropped anything so far."""
        for _ in range(round(seconds / _TICK)):
            self.now += _TICK
            for _, packet in self._other.poll(self.now).packets:
                self.robot.receive(self.forger, packet, self.now)
            output = self.robot.poll(self.now)
            self.journal += output.journal
            self.slots |= output.slots
            self.failures += [each for each in output.events if isinstance(each, Failed)]
            if output.work:
                output.work()
            for peer, packet in output.packets:
                if peer == self.forger:
                    self._other.receive(self.name, packet, self.now)
        return set(self.robot.status(self.now).dropped)

    def check_sound(self):
        """The robot still has a finite map and a status to show, and so it has after a restart."""
        for robot in self.robot, Robot(self.name, self._settings, 3, self.journal, self.slots):
            robot.poll(self.now)
            msgspec.json.encode(robot.status(self.now))
            poses = [each.pose for each in robot.estimate()().keyframes]
            assert len(poses) == KEYFRAMES and np.isfinite(poses).all()
