"""The link to one neighbour: up while heartbeats are answered both ways and the gate is open.

Each end has a nonce, and echoes the other's. An end that hears its own nonce is linked, in the
session that the two nonces name. It draws a new nonce whenever the link ends, so that a packet of
an earlier session, or of an earlier run, is never taken for a current one.
"""

import math
from collections import Counter, deque
from random import Random

from protocol.team.link import wire
from protocol.team.link.delivery import Delivery
from protocol.team.link.gate import Gate
from protocol.team.link.packets import Goodbye, Heartbeat, Packet, Segment, encode_packet
from protocol.team.settings import LinkSettings

HEARTBEAT_SECONDS = 1.0
"""Half of the least `link.timeout`."""


class Link:
    def __init__(self, settings: LinkSettings, random: Random) -> None:
        self.gate = Gate(settings)
        self.discovered = False
        self.delivery: Delivery | None = None
        """A new one for each session; None while unlinked."""
        self.bytes_sent = self.bytes_received = 0
        self.message_bytes: Counter[str] = Counter()
        """By purpose. Each counts once, when its first copy has set off."""
        self._queued: deque[tuple[str, int]] = deque()
        self._timeout = settings.timeout
        self._random = random
        self._nonce = random.randrange(1, 2**32)
        self._theirs = 0
        self._heard_at = self._beat_at = -math.inf
        self._goodbye: list[Packet] = []
        self._outbox: list[tuple[str, bytes]] = []

    @property
    def idle(self) -> bool:
        return not self._outbox and (self.delivery is None or self.delivery.idle)

    @property
    def room(self) -> int:
        return self.delivery.room if self.delivery else 0

    @property
    def deadline(self) -> float:
        if self.gate.obstacle or not self.discovered:
            return math.inf
        if self.delivery is None:
            return self._beat_at
        return min(self._beat_at, self._heard_at + self._timeout, self.delivery.deadline)

    def reason(self, now: float) -> str:
        silence = now - self._heard_at
        if self.delivery is not None:
            return "heartbeats are answered"
        if self.gate.obstacle:
            return self.gate.obstacle
        if not self.discovered:
            return "not found on the network"
        if silence < self._timeout and self._theirs:
            return "it is heard, but does not hear this robot"
        if math.isinf(silence):
            return "found on the network, but never heard"
        return f"not heard for {silence:.0f} s"

    def send(self, message: object, purpose: str = "other") -> None:
        if self.delivery is not None:
            self._outbox.append((purpose, wire.encode(message)))

    def end(self) -> None:
        if self.delivery is not None:
            self._goodbye = [Goodbye(self.delivery.session)]
            self.delivery, self._theirs = None, 0
            self._outbox.clear()
            self._queued.clear()
            self._nonce = self._random.randrange(1, 2**32)

    def receive(self, packet: Packet, now: float) -> list[bytes]:
        """The batches that this packet completes."""
        self.discovered = True
        if self.gate.obstacle:
            return []
        if isinstance(packet, Heartbeat):
            if not self._hear(packet, now):
                return []
        elif not self._theirs or packet.session != self._nonce ^ self._theirs:
            return []
        self._heard_at = now
        if self.delivery is None:
            self.delivery, self._beat_at = Delivery(self._nonce ^ self._theirs), now
        if isinstance(packet, Goodbye):
            self.end()
            self._goodbye.clear()
            return []
        self.delivery.acknowledge(packet.ack, now)
        return self.delivery.receive(packet, now) if isinstance(packet, Segment) else []

    def _hear(self, heartbeat: Heartbeat, now: float) -> bool:
        """Whether the heartbeat belongs to the session that is, or now begins."""
        if heartbeat.nonce != self._theirs:
            if self.delivery is not None and heartbeat.echo != self._nonce:
                return False  # It may be old: only an answer proves that the other end began anew.
            self.end()
            self._theirs, self._beat_at = heartbeat.nonce, now
        if self.delivery is None:
            self._heard_at = now
        return heartbeat.echo == self._nonce

    def expire(self, now: float) -> None:
        if self.gate.obstacle or now >= self._heard_at + self._timeout:
            self.end()

    def poll(self, now: float) -> list[bytes]:
        packets, self._goodbye = self._goodbye, []
        if now >= self._beat_at and self.discovered and not self.gate.obstacle:
            ack = self.delivery.received if self.delivery else 0
            packets.append(Heartbeat(self._nonce, self._theirs, ack))
        if self.delivery is not None:
            if self._outbox:
                self.delivery.send(wire.join([message for _, message in self._outbox]))
                self._queued += ((purpose, len(message)) for purpose, message in self._outbox)
                self._outbox.clear()
            packets += self.delivery.poll(now)
            self._count_messages(self.delivery.unsent)
        if not packets:
            return []
        if not isinstance(packets[-1], Goodbye):
            self._beat_at = now + HEARTBEAT_SECONDS  # Any packet of the session is a sign of life.
        encoded = [encode_packet(packet) for packet in packets]
        self.bytes_sent += sum(map(len, encoded))
        return encoded

    def _count_messages(self, unsent: int) -> None:
        """Count all that were queued, but for the last `unsent` bytes."""
        left = sum(size for _, size in self._queued) - unsent
        while self._queued and left > 0:
            purpose, size = self._queued.popleft()
            self.message_bytes[purpose] += min(size, left)
            if (left := left - size) < 0:
                self._queued.appendleft((purpose, -left))
