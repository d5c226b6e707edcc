"""One robot's exchange of places with each neighbour that shares its own too.

Of a pair, one describes its places and the other searches, which halves the bytes.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from hashlib import blake2b

from protocol.team.gossip.meeting import HEADER_BYTES
from protocol.team.gossip.summaries import LONGEST_MEETING
from protocol.team.limits import MAX_PLACES
from protocol.team.link import wire
from protocol.team.link.neighbours import Neighbours
from protocol.team.link.streams import Stream
from protocol.team.link.wire import Refused
from protocol.team.places.messages import (
    MAX_DESCRIPTOR_BYTES,
    MAX_DESCRIPTORS,
    MAX_WANTED,
    Answer,
    Began,
    Described,
    Descriptor,
    Ended,
    Greeting,
    Mapped,
    Message,
    News,
    OutOfBudget,
    Position,
    Question,
    Wanted,
)

_SHARE = 0.5
"""Of a meeting's byte budget. The rest is left for the summaries that the closures call for."""
_BATCH, _BATCH_SECONDS = 8, 10.0
"""New descriptors wait for so many, or so long, as one sent alone tells when it was made."""
_MOST_UNREAD = 4096
"""Messages that wait for the scan matcher."""


def searches(robot: str, other: str) -> bool:
    """True one way round. By lot, so that the work is spread over a team."""
    lot = blake2b(" ".join(sorted((robot, other))).encode(), digest_size=1).digest()[0]
    return (robot < other) == bool(lot & 1)


def _subject(message: Question | Answer) -> int | None:
    """What pairs an answer with its question. Probes go one at a time."""
    return message.place if isinstance(message, Wanted | Mapped) else None


@dataclass
class _Meeting:
    searching: bool
    budget: float
    began_at: float = math.inf
    bytes_sent: int = 0
    spent: bool = False
    theirs: Position | None = None
    """What the neighbour holds, once it has greeted."""
    checked: bool = False
    anew: bool = False
    batch: list[Descriptor] = field(default_factory=list)
    """What is left of it, last first."""
    waiting_since: float | None = -math.inf
    wanted: set[int | None] = field(default_factory=set)
    heard: int = 0


class PlaceExchange:
    def __init__(
        self,
        name: str,
        byte_budget: int | None,
        neighbours: Neighbours,
        charge: Callable[[str, int], bool],
    ) -> None:
        """`charge` counts bytes against a meeting's whole budget, or says that they do not fit."""
        self._name, self._budget, self._neighbours, self._charge = (
            name,
            byte_budget,
            neighbours,
            charge,
        )
        self._own: list[Descriptor] = []
        self._digests = [0]
        self._held: dict[str, Position] | None = None
        self._meetings: dict[str, _Meeting] = {}
        self.news: list[tuple[str, News]] = []
        """For the scan matcher, which empties it."""

    @property
    def idle(self) -> bool:
        owing = (each.wanted or self._owes(each) for each in self._meetings.values())
        return not self.news and not any(owing)

    def begin(self, own: Iterable[Descriptor], held: Mapping[str, Position]) -> None:
        """The scan matcher has started, with these in its store."""
        for peer in self._meetings:
            if self._held is None:
                self._greet(peer, held)
            else:
                self._neighbours.links[peer].end()  # What was on its way to the matcher is lost.
                self._meetings[peer].spent = True
        if self._held is not None:
            self.news.clear()
        self._own, self._digests, self._held = [], [0], dict(held)
        self.describe(own)

    def describe(self, descriptors: Iterable[Descriptor]) -> None:
        """Of new places, in the order in which they were made."""
        for each in descriptors:
            if len(self._own) < MAX_PLACES:
                self._own.append(each)
                self._digests.append(self._digests[-1] ^ each[0])

    def send(self, peer: str, message: Question | Answer) -> None:
        meeting = self._meetings.get(peer)
        if meeting is None or meeting.theirs is None or meeting.spent:
            return
        # A job may outlast a meeting, and its answer must not pass for one in the next.
        subject, unread = _subject(message), [each for name, each in self.news if name == peer]
        if isinstance(message, Question):
            if meeting.checked and Began() not in unread:
                meeting.wanted.add(subject)
                self._send(peer, message)
        elif subject in meeting.wanted and not any(
            isinstance(each, Question) and _subject(each) == subject for each in unread
        ):
            meeting.wanted.remove(subject)
            self._send(peer, message)

    def waiting_for(self) -> Iterator[str]:
        for peer, link in self._neighbours.links.items() if self._held is not None else ():
            meeting = self._meetings.get(peer)
            if link.delivery and link.idle and (meeting is None or meeting.theirs is None):
                yield f"places from {peer}, which has no scans or does not set scans.share"
            elif meeting and meeting.spent:
                yield f"another meeting with {peer}: places have used their part of the byte budget"

    def open(self, peer: str, stream: Stream) -> None:
        self._meetings[peer] = _Meeting(searches(self._name, peer), self._budget or math.inf)
        if self._held is not None:
            self._greet(peer, self._held)

    def close(self, peer: str) -> None:
        self._stop(peer)
        del self._meetings[peer]

    def receive(self, peer: str, message: Message) -> None:
        meeting = self._meetings[peer]
        if isinstance(message, Greeting) != (meeting.theirs is None):
            raise Refused("malformed")
        if isinstance(message, Greeting):
            meeting.theirs = message.held
            meeting.budget = min(meeting.budget, message.byte_budget or math.inf)
        elif isinstance(message, OutOfBudget):
            if not meeting.spent:
                self._stop(peer)
        elif self._held is None or isinstance(message, Question) == meeting.searching:
            raise Refused("malformed")
        elif not meeting.spent or isinstance(message, Described):
            self._take(peer, meeting, message, self._held)

    def poll(self, now: float) -> None:
        for peer, meeting in self._meetings.items() if self._held is not None else ():
            if meeting.theirs is not None and not meeting.checked:
                meeting.checked, meeting.began_at = True, now
                self._resume(peer, meeting, meeting.theirs)
            if meeting.spent and now > meeting.began_at + LONGEST_MEETING:
                self._neighbours.links[peer].end()
            if self._owes(meeting):
                self._describe(peer, meeting, now)

    def deadline(self, now: float) -> float:
        deadlines = [math.inf]
        for peer, meeting in self._meetings.items():
            if self._owes(meeting) and self._neighbours.links[peer].room > 0:
                since = meeting.waiting_since
                deadlines.append(now if meeting.batch or since is None else since + _BATCH_SECONDS)
        return max(min(deadlines), now)

    def _greet(self, peer: str, held: Mapping[str, Position]) -> None:
        self._send(peer, Greeting(held.get(peer, Position()), self._budget))

    def _take(
        self,
        peer: str,
        meeting: _Meeting,
        message: Described | Question | Answer,
        held: dict[str, Position],
    ) -> None:
        if isinstance(message, Described):
            meeting.heard += max(len(message.descriptors), 1)
        elif isinstance(message, Question) == (_subject(message) in meeting.wanted):
            return  # A question that is open already, or an answer to none.
        elif isinstance(message, Question):
            meeting.wanted.add(_subject(message))
        else:
            meeting.wanted.remove(_subject(message))
        too_many = meeting.heard > MAX_PLACES or len(meeting.wanted) > MAX_WANTED
        if too_many or len(self.news) >= _MOST_UNREAD:
            raise Refused("oversized")
        if isinstance(message, Described):
            held[peer] = message.position
        self.news.append((peer, message))

    def _resume(self, peer: str, meeting: _Meeting, theirs: Position) -> None:
        if meeting.searching:
            if not meeting.spent:
                self.news.append((peer, Began()))
        elif theirs.end > len(self._own) or self._digests[theirs.end] != theirs.digest:
            meeting.theirs, meeting.anew = Position(), True
        else:
            meeting.batch = sorted(self._own[theirs.start : theirs.end])[theirs.sent :][::-1]
            if not self._owes(meeting):
                meeting.waiting_since = None

    def _owes(self, meeting: _Meeting) -> bool:
        if meeting.searching or meeting.spent or not meeting.checked or meeting.theirs is None:
            return False
        return bool(meeting.batch) or meeting.anew or meeting.theirs.end < len(self._own)

    def _describe(self, peer: str, meeting: _Meeting, now: float) -> None:
        assert meeting.theirs is not None
        if not meeting.batch:
            start, end = meeting.theirs.end, len(self._own)
            if meeting.waiting_since is None:
                meeting.waiting_since = now
            if end - start < _BATCH and now < meeting.waiting_since + _BATCH_SECONDS:
                return
            meeting.theirs = Position(start, end, 0, self._digests[end])
            meeting.batch = sorted(self._own[start:end], reverse=True)
        if (room := self._neighbours.links[peer].room) <= 0:
            return
        room = int(min(room, _SHARE * meeting.budget - meeting.bytes_sent))
        count = min(max(room // MAX_DESCRIPTOR_BYTES, 1), MAX_DESCRIPTORS, len(meeting.batch))
        rows = tuple(meeting.batch.pop() for _ in range(count))
        meeting.theirs = meeting.theirs._replace(sent=meeting.theirs.sent + count)
        self._send(peer, Described(meeting.anew, meeting.theirs, rows))
        meeting.anew, meeting.waiting_since = False, None

    def _send(self, peer: str, message: Message) -> None:
        meeting, size = self._meetings[peer], len(wire.encode(message)) + HEADER_BYTES
        if meeting.spent:
            return
        within = meeting.bytes_sent + size + HEADER_BYTES <= _SHARE * meeting.budget
        # A greeting always goes, as nothing else may come before it.
        if (within and self._charge(peer, size)) or isinstance(message, Greeting):
            meeting.bytes_sent += size
            self._neighbours.send(peer, message)
        else:
            self._neighbours.send(peer, OutOfBudget())
            self._stop(peer)

    def _stop(self, peer: str) -> None:
        meeting = self._meetings[peer]
        if meeting.searching and meeting.checked and not meeting.spent:
            self.news.append((peer, Ended()))
        meeting.spent = True
        meeting.wanted.clear()
        self.news = [
            (p, each) for p, each in self.news if p != peer or not isinstance(each, Question)
        ]
