"""Checks of what a daemon needs from its own machine."""

import os
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from agent.client import Client
from agent.config.daemon import Config
from agent.doctor.finding import Finding
from agent.net.credentials import ROBOT_KEY, Credentials
from agent.store.database import StoreError, StoreInUse, check_store
from perception.objects import libraries
from protocol.graph.errors import CoveyError
from protocol.team.status import Status

_STATUS_SECONDS = 5.0  # a hung daemon must not hold the doctor for a client's usual minute
_GROUP_AND_OTHERS = 0o077  # the mode bits that a private key must not have


def check_daemon(config: Config) -> list[Finding]:
    """The first finding is on whether it runs."""
    try:
        with Client(config.socket_path, _STATUS_SECONDS) as client:
            status = client.status()
    except CoveyError as error:
        return [Finding("note", "daemon", str(error))]
    if status.robot != config.name:
        text = f"{config.socket_path} belongs to {status.robot}: give this robot its own `socket`"
        return [Finding("FAIL", "daemon", text)]
    linked = ", ".join(neighbour.name for neighbour in status.neighbours if neighbour.linked)
    running = Finding("ok", "daemon", f"running, and linked with {linked or 'nobody'}")
    return [running, *_check_epochs(status)]


def _check_epochs(status: Status) -> Iterator[Finding]:
    topic = "solves" if status.method == "condensed" else "epochs"
    for failure in status.failures:
        yield Finding("FAIL", topic, failure)
    if (last := status.last_solve) and last.result in ("stalled", "diverged"):
        text = f"the last solve {last.result}: export the map, and run `covey info` on it"
        yield Finding("note", topic, text)


def check_its_store(config: Config) -> Finding:
    path = config.store_path
    if os.path.exists(path):
        try:
            check_store(path, config.name)
        except StoreInUse:
            return Finding("ok", "store", f"{path} is held by a running daemon")
        except StoreError as error:
            return Finding("FAIL", "store", str(error))
    folder = next(parent for parent in path.parents if os.path.exists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        text = f"cannot write in {folder}: run this as the daemon's user, or set `store` elsewhere"
        return Finding("FAIL", "store", text)
    return Finding("ok", "store", f"{path} {'is sound' if path.exists() else 'will be made'}")


def check_credentials(config: Config, credentials: Credentials | None) -> Finding:
    network = config.network
    if credentials is None or network.credentials is None:
        reach = "this machine" if network.on_loopback else "the network"
        return Finding("note", "credentials", f"none: anyone on {reach} can join and listen")
    key = Path(network.credentials, ROBOT_KEY)
    if key.stat().st_mode & _GROUP_AND_OTHERS:
        return Finding("FAIL", "credentials", f"others can read the key: run `chmod 600 {key}`")
    text = f"{config.name} of team {config.team}; {len(credentials.revoked)} revoked"
    return Finding("ok", "credentials", text)


def check_perception(config: Config) -> Iterator[Finding]:
    settings = config.perception
    needed = {"open3d": settings.models, "onnxruntime": settings.detector}
    for name, need in needed.items():
        if not need and find_spec(name) is None:
            yield Finding(
                "ok", "perception", f"{name} is not installed, nor does the config need it"
            )
            continue
        try:
            yield Finding("ok", "perception", f"{name} {libraries.load(name).__version__}")
        except CoveyError as error:
            yield Finding("FAIL" if need else "note", "perception", str(error))
    for key in ("models", "detector", "frames"):
        if (path := getattr(settings, key)) and not os.access(path, os.R_OK):
            yield Finding("FAIL", "perception", f"cannot read {path}: correct perception.{key}")
