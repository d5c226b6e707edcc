"""The links to all neighbours, and the streams that are open on each."""

import math
from collections import Counter
from collections.abc import Collection, Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from random import Random

from protocol.team.events import Event, Linked, Unlinked
from protocol.team.limits import MAX_ROBOTS
from protocol.team.link.delivery import Delivery
from protocol.team.link.link import Link
from protocol.team.link.packets import decode_packet
from protocol.team.link.streams import Stream, StreamHandler, StreamTable
from protocol.team.link.wire import Refused, Tagged
from protocol.team.settings import LinkSettings


@dataclass
class _LinkSession:
    delivery: Delivery
    streams: list[Stream] = field(default_factory=list)
    wrappers: dict[type[Tagged], tuple[str, int | None]] = field(default_factory=dict)
    """For each type of message that may be sent, its stream's name and any tag to wrap it in."""


class Neighbours:
    def __init__(
        self, name: str, settings: LinkSettings, random: Random, events: list[Event]
    ) -> None:
        self.links: dict[str, Link] = {}
        self.dropped: Counter[str] = Counter()
        self._name, self._settings, self._random, self._events = name, settings, random, events
        self._handlers: dict[Stream, StreamHandler] = {}
        self._sessions: dict[str, _LinkSession] = {}

    def attach(self, stream: Stream, handler: StreamHandler) -> None:
        """Before any link is up. A handler may own several revisions of its stream."""
        self._handlers[stream] = handler

    @cached_property
    def streams(self) -> StreamTable:
        return StreamTable(list(self._handlers))

    def link(self, peer: str) -> Link | None:
        """None for the robot itself, and for one neighbour too many."""
        if peer not in self.links:
            if peer == self._name or len(self.links) >= MAX_ROBOTS:
                return None
            self.links[peer] = Link(self._settings, self._random)
        return self.links[peer]

    @property
    def linked(self) -> Container[str]:
        return self._sessions

    @property
    def idle(self) -> bool:
        """All that was sent has been acknowledged."""
        return all(each.delivery.idle for each in self._sessions.values())

    @property
    def deadline(self) -> float:
        return min((link.deadline for link in self.links.values()), default=math.inf)

    def bytes_by_purpose(self) -> dict[str, int]:
        links = self.links.values()
        counts = sum((link.message_bytes for link in links), Counter[str]())
        return dict(counts, link=sum(link.bytes_sent for link in links) - counts.total())

    def negotiate(self, peer: str, abilities: Sequence[str]) -> Collection[Stream]:
        """Open, and give, the listed streams that the neighbour lists too. Once for each link."""
        agreed = self.streams.agree(abilities)
        self._open(peer, agreed)
        return agreed

    def send(self, peer: str, message: Tagged, purpose: str | None = None) -> None:
        """Nothing is sent unless the message's stream is open with that neighbour. Its bytes count
        under that stream's name, if no `purpose` is given."""
        session = self._sessions.get(peer)
        if session is not None and type(message) in session.wrappers:
            name, wrapper = session.wrappers[type(message)]
            wrapped = message if wrapper is None else (wrapper, message)
            self.links[peer].send(wrapped, purpose or name)

    def receive(self, peer: str, data: bytes, now: float) -> None:
        try:
            packet = decode_packet(data)
            if (link := self.link(peer)) is None:
                raise Refused("unwelcome sender")
        except Refused as refusal:
            self.dropped[str(refusal)] += 1
            return
        link.bytes_received += len(data)
        try:
            batches = link.receive(packet, now)
            self._follow(peer)
            for batch in batches:
                for stream, message in self.streams.decode_batch(batch):
                    if stream not in self._sessions[peer].streams:
                        raise Refused("malformed")
                    self._handlers[stream].receive(peer, message)
        except Refused as refusal:
            # The messages now have a gap, which only a new session mends.
            self.dropped[str(refusal)] += 1
            link.end()
            self._follow(peer)

    def expire(self, now: float) -> None:
        for peer in list(self._sessions):
            self.links[peer].expire(now)
            self._follow(peer)

    def packets(self, now: float) -> list[tuple[str, bytes]]:
        return [(peer, packet) for peer, link in self.links.items() for packet in link.poll(now)]

    def _follow(self, peer: str) -> None:
        """Act on a session that has ended or begun."""
        delivery = self.links[peer].delivery
        if peer in self._sessions and self._sessions[peer].delivery is not delivery:
            for stream in self._sessions.pop(peer).streams:
                self._handlers[stream].close(peer)
            self._events.append(Unlinked(peer))
        if delivery is not None and peer not in self._sessions:
            self._sessions[peer] = _LinkSession(delivery)
            self._open(peer, dict.fromkeys(self.streams.implied))
            self._events.append(Linked(peer))

    def _open(self, peer: str, streams: Mapping[Stream, int | None]) -> None:
        session = self._sessions[peer]
        for stream, wrapper in streams.items():
            session.streams.append(stream)
            session.wrappers |= dict.fromkeys(stream.messages, (stream.name, wrapper))
            self._handlers[stream].open(peer, stream)
