"""Two simulated robots whose scan matchers have made-up places, and need no scans."""

from random import Random

from msgspec import structs

from agent.swarm.simulator import Simulator
from protocol.team.places.exchange import searches
from protocol.team.places.messages import Began, Described, Ended, Mapped, Wanted
from protocol.team.settings import RendezvousSettings, ScanSettings
from tests.protocol.team import worlds
from tests.protocol.team.condensed.teams import PLAIN
from tests.protocol.team.wiretap import PLACES_TAG, Wiretap

SEARCHER, DESCRIBER = sorted(["r0", "r1"], reverse=searches("r1", "r0"))
SHARING = structs.replace(PLAIN, scans=ScanSettings(share=True))
LOCAL_MAP = bytes(1200)


class MadeUpMatcher:
    """In the place of the simulator's. It asks for `to_ask`, one at a time."""

    def __init__(self, seed):
        self.own, self.heard, self.held, self.to_ask, self.maps = [], [], {}, [], []
        self.stalled, self.unmatched, self._random = False, 0, Random(seed)

    def start(self, robot, settings=None):
        self.places, self._peer, self._asking = robot.places, None, False
        robot.places.begin(self.own, self.held)

    def make(self, count):
        new = [(self._random.getrandbits(48), self._random.randbytes(181)) for _ in range(count)]
        self.own += new
        self.places.describe(new)

    def work(self):
        if self.stalled or not self.places.news:
            return False
        news, self.places.news = self.places.news, []
        for peer, each in news:
            match each:
                case Began() | Ended():
                    self._peer, self._asking = peer if each == Began() else None, False
                case Described(anew, position, descriptors):
                    self.heard = [*([] if anew else self.heard), *descriptors]
                    self.held[peer] = position
                case Wanted(tag):
                    self.places.send(peer, Mapped(tag, LOCAL_MAP))
                case Mapped(tag):
                    self.maps.append(tag)
                    self.to_ask.remove(tag)
                    self._asking = False
        if self._peer and self.to_ask and not self._asking:
            self._asking = True
            self.places.send(self._peer, Wanted(self.to_ask[0]))
        return True

    def kept(self):
        return []


class Pair(Simulator):
    """Apart at first. `others` has single robots' own settings."""

    def __init__(self, places=0, shared=4, others=None, **more):
        graph = worlds.random_team(0, 2, 2 * shared, planar=True, shared=shared)
        mission = worlds.mission_of(graph, worlds.all_at_once(graph, False), SHARING, **more)
        mission.settings.update(others or {})
        self.tap = Wiretap()
        super().__init__(mission, on_packet=self.tap)
        for name, host in self.hosts.items():
            host.matching = MadeUpMatcher(name)
            host.matching.start(host.robot)
        self.searcher, self.describer = (self.hosts[n].matching for n in (SEARCHER, DESCRIBER))
        self.describer.make(places)

    def wait(self, seconds):
        self.script(self.now + seconds, lambda: None)
        return self.run(overtime=0)

    def meet(self):
        """Until all is settled. They stay in range."""
        worlds.move(self, SEARCHER, DESCRIBER, worlds.NEAR)
        self.script(self.now + 2, lambda: None)
        ending = self.run(overtime=200)
        assert ending.settled
        return ending

    def part(self):
        worlds.move(self, SEARCHER, DESCRIBER, worlds.FAR)
        self.wait(1)

    def forge(self, sender, *messages):
        """The causes for which the other has then dropped anything. It ends the wiretap."""
        self._on_packet = None
        [receiver] = self.hosts.keys() - {sender}
        for each in messages:
            self.hosts[sender].robot._neighbours.links[receiver].send((PLACES_TAG, each))
        self.poll(sender)
        return set(self.wait(0.5).statuses[receiver].dropped)

    def sent(self, kinds):
        return [each for each in self.tap.heard if isinstance(each.message, kinds)]


def with_budget(byte_budget):
    return structs.replace(SHARING, rendezvous=RendezvousSettings(byte_budget))
