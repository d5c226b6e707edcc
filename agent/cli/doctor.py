"""`covey doctor`."""

from agent.cli.daemon_options import ConfigOption
from protocol.graph.errors import CoveyError


def command(config: ConfigOption = None) -> None:
    """Check a robot's set-up and its neighbours, and say how to mend each failure.

    It is safe beside a running daemon. Exit 1 if a check fails, 2 if the config is bad.

    Example: covey doctor --config ash/covey.toml
    """
    from agent.doctor.examine import examine

    failed = []
    for verdict, subject, text in examine(config):
        print(f"{verdict:<5} {subject:<12} {text}", flush=True)
        if verdict == "FAIL":
            failed.append(subject)
    if failed:
        raise CoveyError(f"these checks failed: {', '.join(dict.fromkeys(failed))}")
