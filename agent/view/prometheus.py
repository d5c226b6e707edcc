"""A daemon's status in Prometheus's text format, version 0.0.4."""

from collections.abc import Iterator, Mapping

from agent.control.api import DaemonStatus, ScanStatus

_Values = float | None | Mapping[str, float | None]
_Metric = tuple[str, str, _Values]
"""A name, with the label in braces if the values are a mapping; what it means; and the values."""
_UP = "up", "Whether the daemon answers."


def metrics(status: DaemonStatus | None) -> str:
    """With None, for a daemon that does not answer."""
    if status is None:
        return "\n".join(_lines((*_UP, 0), {}))
    labels = {"robot": status.robot, "team": status.team}
    return "\n".join(line for each in _metrics(status) for line in _lines(each, labels))


def _metrics(status: DaemonStatus) -> list[_Metric]:
    solve, totals, memory = status.last_solve, status.totals, status.memory
    neighbours, sessions = status.neighbours, status.sessions
    return [
        (*_UP, 1),
        ("uptime_seconds", "Since the daemon started.", status.uptime),
        ("frame_info{frame}", "The frame of the map.", {status.frame: 1}),
        ("method_info{method}", "The method in use.", {status.method: 1}),
        ("localised", "Whether the robot knows where it is in that frame.", status.localised),
        ("anchored", "Whether the frame has a site's coordinates.", status.anchored),
        ("settled", "Whether nothing is left to send or to solve.", status.settled),
        ("failures", "Solves that keep failing or cannot run.", len(status.failures)),
        ("warnings", "Those that `covey status` gives.", len(status.warnings)),
        ("keyframes", "In the graph.", status.keyframes),
        ("marginalised_keyframes", "Those that have left the graph.", status.marginalised),
        (
            "mapping_sessions",
            "Runs of unbroken odometry.",
            sessions[-1].number + 1 if sessions else 0,
        ),
        ("objects", "In the map.", status.objects),
        ("measurements", "All that the robot holds.", status.measurements),
        ("rejected_measurements", "As outliers.", status.rejected),
        ("unverified_measurements", "Used with nothing to test them.", status.unverified),
        ("retracted_measurements", "By an operator, or outvoted.", status.retracted),
        (
            "set_aside_measurements",
            "To a lost store or a retired robot.",
            sum(each.measurements for each in status.set_aside),
        ),
        ("waiting_inputs", "For a keyframe that is not known.", status.waiting_inputs),
        ("odometry_slips", "Places where closures outvoted odometry.", len(status.slipped)),
        ("linked{neighbour}", "Whether it is linked.", {n.name: n.linked for n in neighbours}),
        (
            "summary_age_seconds{of}",
            "Since that robot published the summary held.",
            {each.robot: each.age for each in status.summaries},
        ),
        ("last_solve_converged", "Whether it did.", solve.result == "converged" if solve else None),
        ("last_solve_cost", "Of the robots in it.", solve.cost if solve else None),
        ("last_solve_duration_seconds", "How long it took.", solve.seconds if solve else None),
        ("last_solve_age_seconds", "Since it ended.", solve.seconds_ago if solve else None),
        ("solves_total", "Steps and epochs.", totals.epochs),
        ("sent_bytes_total{purpose}", "To all neighbours.", totals.bytes_by_purpose),
        ("received_bytes_total", "From all neighbours.", totals.bytes_received),
        ("dropped_messages_total{cause}", "Refused.", status.dropped),
        ("perception_failed", "Whether it has.", status.perception.state == "failed"),
        *_of_scans(status.scans),
        ("memory_used_bytes", "Resident now.", memory.used if memory else None),
        (
            "memory_available_bytes",
            "How much more it may have.",
            memory.available if memory else None,
        ),
    ]


def _of_scans(scans: ScanStatus) -> list[_Metric]:
    if scans.state == "off":
        return []
    return [
        ("scan_matching_failed", "Whether it has.", scans.state == "failed"),
        ("scan_matching_restarts_total", "Of its process.", scans.restarts),
        ("scans_total", "Taken by the matcher.", scans.scans),
        ("skipped_scans_total", "While the matcher was behind, or down.", scans.skipped),
        ("refused_scans_total", "As unusable.", scans.refused),
        ("waiting_scans", "For the matcher.", scans.waiting),
        ("places", "Those that the robot can recognise.", scans.places),
        ("places_shared", "Whether they may leave the robot.", scans.shared),
        ("scan_closures_total", "Loop closures found by matching scans.", scans.closures),
    ]


def _lines(metric: _Metric, labels: dict[str, str]) -> Iterator[str]:
    pattern, meaning, values = metric
    name, _, label = f"covey_{pattern}".rstrip("}").partition("{")
    rows = values.items() if isinstance(values, Mapping) else [("", values)]
    samples = [(labels | {label: key} if label else labels, n) for key, n in rows if n is not None]
    if samples:
        yield f"# HELP {name} {meaning}"
        yield f"# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}"
    for named, value in samples:
        pairs = ",".join(f'{key}="{_escaped(text)}"' for key, text in named.items())
        yield f"{name}{{{pairs}}} {value + 0}" if pairs else f"{name} {value + 0}"


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
