"""Spreads each robot's publication through the team, from member to member.

A copy is known by its last stamp, and is brought up to date with the items that have later ones, in
order, as in Scuttlebutt (van Renesse et al. 2008). So a transfer that breaks off goes on at any
later meeting, with anyone. A robot sends its own items unasked. Others' it offers, and the
neighbour asks one holder at a time, so nothing arrives twice.
"""

import math
from random import Random

from protocol.graph.keys import name_order
from protocol.team.gossip.items import Item
from protocol.team.gossip.measured import by_uid, checked, keep_received, receive_anew
from protocol.team.gossip.measurements import MeasurementGossip
from protocol.team.gossip.meeting import HEADER_BYTES, Meeting
from protocol.team.gossip.publications import NOWHERE, Position, Publications
from protocol.team.gossip.summary_messages import (
    MAX_AGE,
    MAX_LIFE,
    Direct,
    Items,
    Offer,
    Opening,
    SummaryMessage,
    Want,
    pack_items,
)
from protocol.team.limits import MAX_ITEMS, MAX_ROBOTS
from protocol.team.link.neighbours import Neighbours
from protocol.team.link.streams import Stream
from protocol.team.link.wire import Refused
from protocol.team.memory.state import Memory
from protocol.team.settings import Settings

LONGEST_MEETING = 600.0
"""Seconds. A link that has used up its byte budget, and lasts longer, begins a new meeting."""
_LIFE_BITS = 24
"""Random ones, which tell a new store from the one before it."""


class SummaryGossip:
    def __init__(
        self,
        settings: Settings,
        random: Random,
        memory: Memory,
        publications: Publications,
        neighbours: Neighbours,
        measurements: MeasurementGossip,
    ) -> None:
        self.changes = 0
        """Counts the arrivals of items."""
        self.meetings = 0
        """Counts those that have begun."""
        self._name, self._memory, self._random = memory.graph.name, memory, random
        self._relay, self._budget = settings.solver.relay, settings.rendezvous.byte_budget
        self._publications, self._held = publications, publications.held
        self._neighbours, self._measurements = neighbours, measurements
        self._meetings: dict[str, Meeting] = {}
        self._direct: frozenset[str] = frozenset()
        """The neighbours that send their own items."""
        self._arriving: dict[str, str] = {}
        """By robot, the neighbour from which more of its items are due."""
        self._to_ask: set[str] = set()
        self._rewritten: set[str] = set()
        """Those whose log of measurements to this robot is no longer the one that it holds."""
        self._ages: dict[str, int | None] = {}
        if self._name in self._held and self._held[self._name].relay != self._relay:
            self._outlive(self._held[self._name].life)

    def __contains__(self, peer: str) -> bool:
        return peer in self._meetings

    @property
    def arriving(self) -> bool:
        return bool(self._arriving)

    @property
    def idle(self) -> bool:
        waiting = (not (m.spent or (m.opened and not m.to_send)) for m in self._meetings.values())
        return not self._arriving and not any(waiting)

    @property
    def spent(self) -> list[str]:
        """The neighbours to or from which a byte budget keeps something back."""
        peers = (p for p, each in self._meetings.items() if each.spent or p not in self._direct)
        return sorted(peers, key=name_order)

    def deadline(self, now: float) -> float:
        ready = (each.to_send and each.room for each in self._meetings.values())
        return now if any(ready) else math.inf

    def charge(self, peer: str, size: int) -> bool:
        return peer not in self._meetings or self._meetings[peer].charge(size)

    def publish(self, items: list[Item], now: float) -> None:
        if self._name not in self._held:
            self._publications.begin(self._name, self._new_life(0), self._relay)
        own = self._held[self._name]
        self._publications.put(self._name, enumerate(items, own.stamp + 1))
        own.published_at = now
        self._push()

    def withdraw_all(self) -> None:
        """For a store that is a copy: its publication may have gone on in the original."""
        if own := self._held.get(self._name):
            self._publications.begin(self._name, self._new_life(own.life), self._relay)

    def open(self, peer: str, stream: Stream) -> None:
        self._meetings[peer] = Meeting(peer, self._neighbours, self._budget or math.inf)
        self._direct |= {peer}
        self.meetings += 1
        self._meetings[peer].send(Opening(*self._publications.position(peer), self._budget))

    def close(self, peer: str) -> None:
        self._stop_hearing(peer)
        del self._meetings[peer]

    def receive(self, peer: str, message: SummaryMessage) -> None:
        meeting = self._meetings[peer]
        if meeting.opened == isinstance(message, Opening):
            raise Refused("malformed")
        if isinstance(message, Opening):
            meeting.opened = True
            meeting.budget = min(meeting.budget, message.byte_budget or math.inf)
            meeting.theirs[self._name] = Position(message.life, message.stamp)
            meeting.to_offer = set(self._held)
            self._check_own(meeting.theirs[self._name])
            self._push()
        elif isinstance(message, Direct):
            meeting.direct = meeting.direct.union(message.gained).difference(message.lost)
            meeting.to_offer.update(self._held.keys() & message.lost)
        elif isinstance(message, Offer):
            for robot, *position in message.positions:
                meeting.offers[robot] = meeting.theirs[robot] = Position(*position)
                self._to_ask.add(robot)
        elif isinstance(message, Want):
            for robot, *position in message.positions:
                if robot == self._name or robot not in self._held:
                    raise Refused("malformed")
                meeting.to_send[robot] = Position(*position)
        elif isinstance(message, Items):
            self._take(peer, message)
        else:
            self._stop_hearing(peer)
        if max(len(meeting.direct), len(meeting.offers)) > MAX_ROBOTS:
            raise Refused("oversized")

    def poll(self, now: float) -> None:
        for robot, age in self._ages.items():
            self._held[robot].published_at = None if age is None else now - age
        self._ages.clear()
        self._ask()
        for peer, meeting in self._meetings.items():
            if meeting.began_at is None:
                meeting.began_at = now
            if meeting.spent and now > meeting.began_at + LONGEST_MEETING:
                self._neighbours.links[peer].end()
            if meeting.opened and not meeting.spent:
                self._tell(peer, meeting)
                self._send_items(peer, meeting, now)

    def _stop_hearing(self, peer: str) -> None:
        self._meetings[peer].offers.clear()
        self._direct -= {peer}
        self._to_ask.add(peer)
        for robot in [robot for robot, each in self._arriving.items() if each == peer]:
            del self._arriving[robot]
            self._to_ask.add(robot)
            self._pass_on(robot)

    def _pass_on(self, robot: str) -> None:
        for meeting in self._meetings.values() if robot in self._held else ():
            meeting.to_offer.add(robot)

    def _push(self) -> None:
        own = self._publications.position(self._name)
        for meeting in self._meetings.values():
            if meeting.opened and (theirs := meeting.theirs[self._name]) < own:
                meeting.to_send = {self._name: theirs} | meeting.to_send

    def _check_own(self, copy: Position) -> None:
        """A copy that is ahead of this store was made by an earlier robot of this name."""
        own = self._publications.position(self._name)
        if copy > own or (
            copy.life not in (0, own.life) and own.life >> _LIFE_BITS == copy.life >> _LIFE_BITS
        ):
            self._outlive(copy.life)

    def _outlive(self, life: int) -> None:
        """Publish all again, in a later life than that."""
        own = self._held.get(self._name)
        items = [item for _, item in own.after(0)] if own else []
        self._publications.begin(self._name, self._new_life(life), self._relay)
        self._publications.put(self._name, enumerate(items, 1))
        self._push()

    def _new_life(self, after: int) -> int:
        count = min((after >> _LIFE_BITS) + 1, (MAX_LIFE >> _LIFE_BITS) - 1)
        return count << _LIFE_BITS | self._random.getrandbits(_LIFE_BITS)

    def _ask(self) -> None:
        wants: dict[str, list[tuple[str, int, int]]] = {}
        shared = self._memory.graph.shared
        # A robot that this one shares measurements with matters more than one farther off.
        for robot in sorted(self._to_ask, key=lambda each: (each not in shared, each)):
            offers = {
                p: m.offers[robot]
                for p, m in self._meetings.items()
                if robot in m.offers and not m.spent
            }
            best = max(offers, key=offers.__getitem__, default=None)
            if best is None or robot in self._arriving or robot in self._direct:
                continue
            if robot == self._name:
                self._check_own(offers[best])
            elif offers[best] > (held := self._publications.position(robot)):
                wants.setdefault(best, []).append((robot, *held))
        self._to_ask.clear()
        for peer, positions in wants.items():
            if self._meetings[peer].send(Want(tuple(positions))):
                self._arriving |= {robot: peer for robot, *_ in positions}

    def _tell(self, peer: str, meeting: Meeting) -> None:
        if (told := meeting.told_direct) is not self._direct:
            gained, lost = (
                tuple(sorted(each - {peer})) for each in (self._direct - told, told - self._direct)
            )
            meeting.told_direct = self._direct
            if gained or lost:
                meeting.send(Direct(gained, lost))
        # Its own items go first, and then what it passes on.
        if meeting.to_offer and self._name not in meeting.to_send:
            news = {
                robot: held.position
                for robot in sorted(meeting.to_offer - meeting.direct - {self._name})
                if (held := self._held[robot]).relay
                and held.position > meeting.theirs.get(robot, NOWHERE)
                and (robot != peer or peer not in self._direct)
            }
            meeting.to_offer.clear()
            meeting.theirs |= news
            if news:
                meeting.send(Offer(tuple((robot, *each) for robot, each in news.items())))

    def _send_items(self, peer: str, meeting: Meeting, now: float) -> None:
        """One batch, small enough to arrive soon: a link that ends loses what is on its way."""
        room = meeting.room if meeting.to_send else 0
        while room > 0 and meeting.to_send and not meeting.spent:
            robot, theirs = next(iter(meeting.to_send.items()))
            held = self._held[robot]
            after = min(theirs.stamp, held.stamp) if theirs.life == held.life else 0
            items = held.after(after) if held.relay or robot == self._name else iter(())
            if robot == self._name and peer in self._measurements.exchanged:
                items = by_uid(items, peer, self._memory.graph.shared[peer].made)
            data, last = pack_items(after, items, min(room, meeting.room))
            more = after < last < held.stamp
            age = (
                None if held.published_at is None else min(round(now - held.published_at), MAX_AGE)
            )
            message = Items(robot, held.life, held.relay, after, more, age, data)
            if meeting.send(message, "summaries" if robot == self._name else "relayed"):
                meeting.to_send[robot] = meeting.theirs[robot] = Position(held.life, last)
                room = 0 if more else room - len(data) - HEADER_BYTES
                if not more:
                    del meeting.to_send[robot]
        self._tell(peer, meeting)

    def _take(self, peer: str, message: Items) -> None:
        robot, held = message.robot, self._publications.position(message.robot)
        if robot == self._name:
            raise Refused("malformed")
        stamped = checked(self._memory.graph, robot, message.stamped())
        if message.more and robot == peer:
            self._arriving[robot] = peer
        elif not message.more and self._arriving.get(robot) == peer:
            del self._arriving[robot]
            self._meetings[peer].offers.pop(robot, None)
            self._to_ask.add(robot)
        if message.life < held.life or not (stamped or message.life > held.life):
            return
        if message.after > (held.stamp if message.life == held.life else 0):
            raise Refused("malformed")
        if len(self._held.keys() | {robot}) > MAX_ROBOTS or self._publications.count > MAX_ITEMS:
            raise Refused("oversized")
        if message.life > held.life or robot not in self._held:
            self._publications.begin(robot, message.life, message.relay)
        if news := [each for each in stamped if each[0] > self._held[robot].stamp]:
            self._publications.put(robot, news)
            # While its maker is linked, the stream `measurements` keeps the log right.
            direct = robot in self._neighbours.linked
            if not (direct or keep_received(self._memory, robot, (item for _, item in news))):
                self._rewritten.add(robot)
            self._ages[robot] = message.age
            self.changes += 1
        theirs = self._meetings[peer].theirs
        theirs[robot] = max(
            theirs.get(robot, NOWHERE), Position(message.life, stamped[-1][0] if stamped else 0)
        )
        if not message.more:
            self._pass_on(robot)
            if robot in self._rewritten and robot not in self._neighbours.linked:
                receive_anew(self._memory, robot, self._held[robot])
            self._rewritten.discard(robot)
