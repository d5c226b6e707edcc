"""Counts the epochs that have failed in a row with each neighbour, and puts the cause in words."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from protocol.graph.keys import name_order
from protocol.team.messages import Cause, Reason

_BAD_LUCK = 2
"""So many epochs in a row may break as robots move in and out of range, and nothing is amiss."""
_NEVER_LUCK = (Cause.OUT_OF_STEP, Cause.ERROR, Cause.SILENCE)

_WORDS: dict[int, str] = {
    Cause.UNSAID: "{robot} ended it or passed its end on, and gave no cause; see the status there",
    Cause.LINK_LOST: "{robot} lost its link with {other}",
    Cause.OUT_OF_STEP: "{robot} and {other} took different solver steps; "
    "install the same Covey on both",
    Cause.ERROR: "the solver of {robot} failed; see the status there",
    Cause.SILENCE: "{robot} gave up waiting for a solver message from {other}",
    Cause.NOT_FORMED: "{robot} gave up waiting for it to form",
    Cause.BUDGET: "the byte budget paid for no step; raise rendezvous.byte_budget",
}


class Failures:
    def __init__(self, name: str) -> None:
        self.error = ""
        """The last one of the robot's own solver. Its text never leaves the robot."""
        self._name = name
        self._runs: dict[str, tuple[int, Reason]] = {}
        """By neighbour, or under the robot's own name for epochs alone."""

    def note(self, neighbours: Collection[str], reason: Reason) -> None:
        for name in neighbours or [self._name]:
            count = self._runs[name][0] if name in self._runs else 0
            self._runs[name] = count + 1, reason

    def clear(self, neighbours: Collection[str]) -> None:
        for name in (self._name, *neighbours):
            self._runs.pop(name, None)

    @property
    def lasting(self) -> set[str]:
        """Those with whom it is more than bad luck."""
        return {
            name
            for name, (count, reason) in self._runs.items()
            if count > _BAD_LUCK or reason.cause in _NEVER_LUCK
        }

    def describe(self) -> Iterator[str]:
        groups: dict[tuple[int, Reason], list[str]] = defaultdict(list)
        for name in sorted(self.lasting, key=name_order):
            groups[self._runs[name]].append(name)
        for (count, reason), names in groups.items():
            words = _WORDS.get(reason.cause, "{robot} ended it, for a cause new to this Covey")
            cause = words.format(robot=reason.robot, other=reason.other or "a neighbour")
            if reason == Reason(Cause.ERROR, self._name):
                cause = self.error or cause
            others = ", ".join(name for name in names if name != self._name)
            epochs = "the last epoch" if count == 1 else f"the last {count} epochs"
            yield f"{epochs} {f'with {others}' if others else 'alone'} failed: {cause}"
