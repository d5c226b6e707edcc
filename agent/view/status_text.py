"""A daemon's status, in words."""

from collections.abc import Iterable, Iterator

from rich.filesize import decimal

from agent.control.api import DaemonStatus, PerceptionStatus, ScanStatus
from agent.results.team_figures import (
    describe_purposes,
    describe_steps,
    describe_summary,
    duration,
)
from agent.view.repair_text import describe_session, describe_set_aside
from protocol.team.status import NeighbourStatus, RendezvousStatus, SolveStatus, Totals

_LABEL_WIDTH = 13
_SESSIONS = 5  # The newest. `covey retract` lists more.


def describe(status: DaemonStatus) -> str:
    sections: dict[str, Iterable[str]] = {
        "failing": status.failures,
        "warning": status.warnings,
        "waiting for": status.waiting_for,
        "frame": [status.frame + ", anchored to the site" * status.anchored],
        "map": [_map(status)],
        "sessions": map(
            describe_session, status.sessions[-_SESSIONS:] if status.sessions[1:] else ()
        ),
        "set aside": map(describe_set_aside, status.set_aside),
        "slipped": [f"odometry from {describe_steps(status.slipped)}"] if status.slipped else [],
        "method": [": ".join(filter(None, (status.method, status.method_reason)))],
        "neighbours": list(_neighbours(status.neighbours)) or ["none found yet"],
        "rendezvous": [_rendezvous(status.rendezvous)],
        "last solve": [_solve(status.last_solve)],
        "summaries": map(describe_summary, status.summaries),
        "traffic": _all_traffic(status.totals),
        "dropped": [f"{count:,} {cause}" for cause, count in status.dropped.items()],
        "perception": _perception(status.perception),
        "scans": _scans(status.scans),
    }
    lines = [
        f"{status.robot} (team {status.team}, up {duration(status.uptime)}): {_verdict(status)}"
    ]
    for label, texts in sections.items():
        lines += [f"{'' if row else label:{_LABEL_WIDTH}}{text}" for row, text in enumerate(texts)]
    return "\n".join(map(printable, lines))


def printable(line: str) -> str:
    """Words from files and peers must not steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in line)


def _verdict(status: DaemonStatus) -> str:
    linked = sum(neighbour.linked for neighbour in status.neighbours)
    company = f"linked to {_count(linked, 'neighbour')}" if linked else "alone"
    if status.failures:
        activity = f"{'solves' if status.method == 'condensed' else 'epochs'} are failing"
    elif not status.keyframes:
        activity = "no keyframes yet"
    elif not status.localised:
        activity = f"not localised in frame {status.frame}"
    elif status.rendezvous is not None:
        activity = "solving"
    elif status.last_solve is not None and status.last_solve.result != "converged":
        activity = f"the last solve ended {status.last_solve.result}"
    else:
        activity = "up to date" if status.settled else "catching up"
    return f"{activity}, {company}"


def _map(status: DaemonStatus) -> str:
    parts = [_count(status.keyframes, "keyframe"), _count(status.measurements, "measurement")]
    if status.rejected or status.unverified:
        parts[-1] += f" ({status.rejected:,} rejected, {status.unverified:,} unverified)"
    if status.marginalised:
        parts[0] += f" (and {status.marginalised:,} marginalised)"
    if status.retracted:
        parts.append(f"{status.retracted:,} retracted")
    if status.objects:
        parts.append(_count(status.objects, "object"))
    if status.waiting_inputs:
        parts.append(f"{_count(status.waiting_inputs, 'input')} waiting")
    return ", ".join(parts)


def _neighbours(neighbours: tuple[NeighbourStatus, ...]) -> Iterator[str]:
    """Those linked, and those that share measurements, each on a line; the rest by reason."""
    strangers: dict[str, list[str]] = {}
    for neighbour in sorted(neighbours, key=lambda neighbour: not neighbour.linked):
        state = "linked" if neighbour.linked else "not linked"
        why = neighbour.reason if state in neighbour.reason else f"{state}, {neighbour.reason}"
        if neighbour.linked or neighbour.measurements:
            shared = _count(neighbour.measurements, "shared measurement")
            traffic = _traffic(neighbour.bytes_sent, neighbour.bytes_received)
            version = f"; Covey {neighbour.version}" if neighbour.version else ""
            yield f"{neighbour.name}: {why}; {shared}; {traffic}{version}"
        else:
            strangers.setdefault(why, []).append(neighbour.name)
    for why, names in strangers.items():
        yield f"{', '.join(names)}: {why}"


def _rendezvous(rendezvous: RendezvousStatus | None) -> str:
    if rendezvous is None:
        return "none"
    if rendezvous.method == "condensed":
        return f"exchanging summaries, with {_count(len(rendezvous.members), 'robot')} in its map"
    if not rendezvous.members:
        return f"forming epoch {rendezvous.epoch}"
    change = "" if rendezvous.change is None else f", change {rendezvous.change:.3g}"
    return (
        f"{', '.join(rendezvous.members)} in epoch {rendezvous.epoch} by {rendezvous.method}: "
        f"stage {rendezvous.stage}, round {rendezvous.round:,}{change}"
    )


def _solve(solve: SolveStatus | None) -> str:
    if solve is None:
        return "none since the start"
    company = f"{len(solve.members)} robots" if len(solve.members) > 1 else "alone"
    cost = "" if solve.cost is None else f", cost {solve.cost:.6g}"
    rounds = "" if solve.method == "condensed" else f"{_count(solve.rounds, 'round')} in "
    return (
        f"{solve.result} {duration(solve.seconds_ago)} ago ({company}, {solve.method}): "
        f"{rounds}{solve.seconds:.2f} s{cost}"
    )


def _perception(perception: PerceptionStatus) -> Iterator[str]:
    if perception.state != "off":
        yield (
            f"{perception.state}: {_count(perception.frames, 'image')} "
            f"({perception.skipped:,} skipped, {perception.refused:,} refused), "
            f"{_count(perception.sightings, 'sighting')}"
        )
    if perception.message:
        yield perception.message


def _scans(scans: ScanStatus) -> Iterator[str]:
    if scans.state != "off":
        yield (
            f"{scans.state}: {_count(scans.scans, 'scan')} "
            f"({scans.skipped:,} skipped, {scans.refused:,} refused), "
            f"{_count(scans.places, 'place')}, {_count(scans.closures, 'loop closure')}"
        )
    if scans.shared:
        yield "places are shared: neighbours get descriptors, and local maps of likely matches"
    elif scans.state != "off":
        yield "places are not shared, so scans cannot merge maps: set scans.share = true for that"


def _all_traffic(totals: Totals) -> Iterator[str]:
    yield _traffic(totals.bytes_sent, totals.bytes_received)
    if purposes := describe_purposes(totals.bytes_by_purpose):
        yield f"sent for {purposes}"


def _traffic(sent: int, received: int) -> str:
    return f"{decimal(sent)} sent, {decimal(received)} received"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
