"""covey info: what an input holds."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from agent.formats.bag import is_bag, open_bag

if TYPE_CHECKING:
    from agent.results.inspection import Summary


def command(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="INPUT", help="A graph file or folder, trajectory, JRL log, scenario or bag."
        ),
    ],
    robots: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Cut one file into N robots.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say what an input holds: robots, keyframes, separators, parts and anything suspect.

    Example: covey info configs/scenarios/grid.toml
    """
    if is_bag(path):
        _show_bag(path, as_json)
        return
    from agent.formats.scan_inputs import holds_scans
    from agent.results.inspection import summarise
    from agent.swarm.plan import load_input

    if holds_scans(path):
        _show_scans(path, robots, as_json)
        return
    world, _ = load_input(path, robots)
    summary = summarise(world.dataset)
    print(msgspec.json.encode(summary).decode() if as_json else _describe(summary))


def _describe(summary: "Summary") -> str:
    from agent.view.columns import columns

    facts = [
        ("poses", f"{summary.dimensions}D"),
        ("robots", f"{len(summary.robots):,}"),
        ("keyframes", f"{summary.keyframes:,}"),
        ("measurements", f"{summary.measurements:,}"),
        ("separators", f"{summary.separators:,}"),
        ("connected parts", f"{summary.connected_parts:,}"),
        ("stamps", "none" if summary.seconds is None else f"{summary.seconds:,.1f} s"),
        ("ground truth", "yes" if summary.ground_truth else "no"),
    ]
    if summary.labelled_outliers is not None:
        facts.append(("labelled outliers", f"{summary.labelled_outliers:,}"))
    header = "robot", "keyframes", "separators", "odometry", "loop closures", "shared", "neighbours"
    rows = []
    for robot in summary.robots:
        counts = robot.keyframes, robot.separators, robot.odometry, robot.loop_closures
        numbers = (*counts, robot.shared, len(robot.neighbours))
        rows.append((robot.name, *(f"{number:,}" for number in numbers)))
    notes = "\n".join(f"note: {note}" for note in summary.notes) or "Nothing is suspect."
    return "\n\n".join([columns(facts), columns([header, *rows]), notes])


def _show_scans(path: Path, robots: int | None, as_json: bool) -> None:
    from agent.formats.scan_inputs import read_scan_team
    from agent.view.columns import columns

    logs = read_scan_team(path, robots)
    counts, notes = (
        {name: log.count for name, log in logs.items()},
        [n for log in logs.values() for n in log.notes],
    )
    if as_json:
        print(msgspec.json.encode({"scans": counts, "notes": notes}).decode())
        return
    print(columns([("robot", "scans"), *((name, f"{count:,}") for name, count in counts.items())]))
    for note in notes:
        print(f"note: {note}")


def _show_bag(path: Path, as_json: bool) -> None:
    from agent.formats.bag_images import depth_topics
    from agent.formats.bag_odometry import odometry_sources
    from agent.formats.bag_scans import scan_topics
    from agent.view.columns import columns

    with open_bag(path) as bag:
        odometry, depth, scans = odometry_sources(bag), depth_topics(bag), scan_topics(bag)
    if as_json:
        listed = {"topics": bag.types, "odometry": odometry, "depth": depth, "scans": scans}
        print(msgspec.json.encode(listed).decode())
        return
    print(columns([("topic", "type"), *sorted(bag.types.items())], align="<"))
    print(f"\nodometry (--topic): {', '.join(odometry) or 'none'}")
    print(f"depth (--depth-topic): {', '.join(depth) or 'none'}")
    print(f"scans (--scan-topic): {', '.join(scans) or 'none'}")
