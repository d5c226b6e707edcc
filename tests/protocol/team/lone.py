"""Drives one robot by hand."""

from protocol.team.robot import Robot
from protocol.team.settings import Settings


class Lone:
    """One robot with its store."""

    def __init__(self, settings=None, name="a"):
        self.name, self.settings = name, settings or Settings()
        self.journal, self.slots, self.now = [], {}, 0.0
        self.restart()

    def restart(self):
        seed, store = len(self.journal), (self.journal, self.slots)
        self.robot = Robot(self.name, self.settings, seed, *store, secret=seed.to_bytes(8))

    def feed(self, *inputs):
        refusals = self.robot.feed(inputs)
        self.now += 2.0
        while True:
            output = self.robot.poll(self.now)
            if output.new_journal:
                self.journal.clear()
            self.journal += output.journal
            self.slots |= output.slots
            if output.work is None:
                return refusals
            output.work()

    def status(self):
        return self.robot.status(self.now)

    def estimate(self):
        return self.robot.estimate()()
