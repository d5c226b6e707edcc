"""Batches, delivered once and in order, over packets that may be lost, repeated or reordered."""

import math
from collections import deque
from dataclasses import dataclass

from protocol.team.link.packets import Ack, Packet, Segment
from protocol.team.link.wire import Refused

MAX_BATCH = 64 * 1024 * 1024  # It is held whole. The largest solver message must fit.
# Small, so that a slow radio is never silent for long behind one packet.
SEGMENT_BYTES = 8 * 1024
# Segments in flight. The most is also what a receiver holds out of order.
MIN_WINDOW, MAX_WINDOW = 2, 32
# Seconds that an ack waits for a message to ride on.
ACK_DELAY = 0.1
# Seconds: longer than the ack's delay, the first as in RFC 6298 (2.1), and less than link.timeout.
MIN_RESEND, FIRST_RESEND, MAX_RESEND = 0.3, 1.0, 4.0
# Past this many seconds segments are queueing in the radio, so the window shrinks.
SLOW_ROUND_TRIP = 1.0
# A new sample's share in the round trip, and the growth of the timeout. Against RFC 6298's 1/8 and
# 2, both suit links that last seconds and lose packets with no congestion.
_SMOOTHING, _BACKOFF = 0.25, 1.5


@dataclass
class _Flight:
    more: bool
    data: bytes
    sent_at: float
    resent: bool = False


class Delivery:
    def __init__(self, session: int) -> None:
        self.session = session
        self.received = 0
        self._early: dict[int, Segment] = {}
        self._partial = bytearray()
        self._unacknowledged = 0
        self._ack_at = math.inf
        self._queue: deque[tuple[bool, bytes]] = deque()
        self._flights: deque[_Flight] = deque()
        self._acknowledged = 0
        self._window = 2 * MIN_WINDOW
        self._round_trip: float | None = None
        self._timeout = FIRST_RESEND
        self._resend_at = math.inf

    @property
    def idle(self) -> bool:
        """All that was sent has been acknowledged."""
        return not self._queue and not self._flights

    @property
    def unsent(self) -> int:
        """The bytes that wait for the window."""
        return sum(len(data) for _, data in self._queue)

    @property
    def room(self) -> int:
        """The bytes of a batch that would set off at once and, on this link, arrive soon."""
        free = len(self._queue) + len(self._flights) < self._window
        return free * self._window * SEGMENT_BYTES // MAX_WINDOW

    @property
    def deadline(self) -> float:
        return min(self._ack_at, self._resend_at)

    def send(self, batch: bytes) -> None:
        for start in range(0, len(batch), SEGMENT_BYTES):
            stop = start + SEGMENT_BYTES
            self._queue.append((stop < len(batch), batch[start:stop]))

    def acknowledge(self, count: int, now: float) -> None:
        if not self._acknowledged < count <= self._acknowledged + len(self._flights):
            return
        landed = [self._flights.popleft() for _ in range(count - self._acknowledged)]
        self._acknowledged = count
        # Karn's rule (RFC 6298, 3): an answer to a packet that was sent twice times neither.
        if not any(flight.resent for flight in landed):
            sample = now - landed[-1].sent_at
            previous = sample if self._round_trip is None else self._round_trip
            self._round_trip = (1 - _SMOOTHING) * previous + _SMOOTHING * sample
            self._timeout = MIN_RESEND + 2 * self._round_trip
            growth = len(landed) if sample < SLOW_ROUND_TRIP else -1
            self._window = min(max(self._window + growth, MIN_WINDOW), MAX_WINDOW)
        self._resend_at = now + self._timeout if self._flights else math.inf

    def receive(self, segment: Segment, now: float) -> list[bytes]:
        """The batches that this segment completes."""
        self._unacknowledged += 1
        # An ack usually rides on the answer. A sender that repeats, or has more, needs it now.
        urgent = segment.number != self.received or (segment.more and self._unacknowledged > 1)
        self._ack_at = min(self._ack_at, now if urgent else now + ACK_DELAY)
        if self.received <= segment.number < self.received + MAX_WINDOW:
            self._early[segment.number] = segment
        batches = []
        while (ready := self._early.pop(self.received, None)) is not None:
            self.received += 1
            self._partial += ready.data
            if len(self._partial) > MAX_BATCH:
                raise Refused("oversized")
            if not ready.more:
                batches.append(bytes(self._partial))
                self._partial.clear()
        return batches

    def poll(self, now: float) -> list[Packet]:
        packets: list[Packet] = []
        if now >= self._resend_at:
            self._flights[0].resent = True
            packets.append(self._segment(0))
            self._window = max(self._window // 2, MIN_WINDOW)
            self._timeout = max(self._timeout, min(_BACKOFF * self._timeout, MAX_RESEND))
            self._resend_at = now + self._timeout
        while self._queue and len(self._flights) < self._window:
            self._flights.append(_Flight(*self._queue.popleft(), now))
            packets.append(self._segment(len(self._flights) - 1))
            self._resend_at = min(self._resend_at, now + self._timeout)
        if not packets and now >= self._ack_at:
            packets.append(Ack(self.session, self.received))
        if packets:
            self._unacknowledged, self._ack_at = 0, math.inf
        return packets

    def _segment(self, index: int) -> Segment:
        flight = self._flights[index]
        number = self._acknowledged + index
        return Segment(self.session, number, self.received, flight.more, flight.data)
