"""Real daemons on loopback, one process for each robot, that never outlive their launcher."""

import os
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from msgspec.structs import asdict, replace

from agent.config.daemon import Config, write_config
from agent.config.keys import PREFIX
from agent.config.network import NetworkSettings
from agent.config.solver import SolverSection
from agent.net.identity import add_robot, create_team
from agent.swarm.mission import Mission, Radio
from protocol.graph.errors import BadInput

MAX_DAEMONS = 200  # Each is a Python process with NumPy and SciPy loaded.
STOP_SECONDS = 10.0  # For a last commit and a goodbye, before a kill.
# Leads the daemons' process group. Its input closes when the launcher ends, however that happens.
_REAPER = 'read -r _; rm -rf -- "$0"; kill -s KILL 0'
# What would make a daemon take the launcher's config, or the launcher's place under systemd.
_NOT_INHERITED = (PREFIX, "NOTIFY_SOCKET", "WATCHDOG_", "JOURNAL_STREAM")


def robot_config(mission: Mission, robot: str, team: str, network: NetworkSettings) -> Config:
    """The config with which a daemon plays its part. `network` gains the mission's radio."""
    settings, radio = mission.settings[robot], mission.radio
    if radio != Radio():
        network = replace(
            network,
            simulated_loss=radio.loss,
            simulated_delay=radio.delay,
            simulated_bandwidth=radio.bandwidth,
        )
    sections = asdict(settings)
    sections["solver"] = SolverSection(**asdict(settings.solver))
    config = Config(robot, team, hold=mission.held, network=network, **sections)
    return replace(config, perception=mission.perception.get(robot, config.perception))


class Daemons:
    """A context in which a mission's daemons run, with throwaway stores and credentials."""

    def __init__(self, mission: Mission, logs: Path) -> None:
        if len(mission.settings) > MAX_DAEMONS:
            raise BadInput(
                f"{len(mission.settings)} robots are too many for one machine's daemons: "
                f"the limit is {MAX_DAEMONS}; use `covey solve`"
            )
        self._mission = mission
        self._logs = logs
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        self.folder = Path(tempfile.mkdtemp(prefix="covey-"))
        self.sockets = {robot: self.folder / f"{robot}.sock" for robot in self._mission.settings}
        self._reaper = subprocess.Popen(
            ["/bin/sh", "-c", _REAPER, self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        try:
            self._configure()
            for robot in self.sockets:
                self.start(robot)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._stop_gently()
        finally:
            for robot in list(self._processes):
                self.kill(robot)
            self._reaper.communicate()

    def start(self, robot: str) -> None:
        environment = {
            key: value for key, value in os.environ.items() if not key.startswith(_NOT_INHERITED)
        }
        # -P keeps a folder named `agent` in the working directory from standing in for ours.
        command = [sys.executable, "-P", "-m", "agent", "run", "--config", str(self._config(robot))]
        with self._log(robot).open("ab") as log:
            self._processes[robot] = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                process_group=self._reaper.pid,
            )

    def kill(self, robot: str) -> None:
        process = self._processes.pop(robot)
        process.kill()
        process.wait()

    def deaths(self) -> list[str]:
        """A sentence on each daemon that has ended unasked."""
        return [
            f"the daemon of {robot} {self._cause(robot, code)}; its log is {self._log(robot)}"
            for robot, process in self._processes.items()
            if (code := process.poll()) is not None
        ]

    def _cause(self, robot: str, code: int) -> str:
        if code < 0:
            return f"died of signal {-code} ({signal.strsignal(-code)})"
        lines = self._log(robot).read_text(errors="replace").strip().splitlines()
        return f"exited with code {code}" + (f" ({lines[-1]})" if lines else "")

    def _configure(self) -> None:
        # mDNS on loopback is shared by every swarm on the machine: the name keeps them apart.
        team = f"swarm-{secrets.token_hex(6)}"
        authority = self.folder / "team"
        create_team(authority, team)
        self._logs.mkdir(exist_ok=True)
        for robot in self.sockets:
            network = NetworkSettings(credentials=str(add_robot(authority, robot)))
            write_config(self._config(robot), robot_config(self._mission, robot, team, network))
            self._log(robot).write_bytes(b"")

    def _stop_gently(self) -> None:
        deadline = time.monotonic() + STOP_SECONDS
        for process in self._processes.values():
            process.terminate()
        with suppress(subprocess.TimeoutExpired):
            for process in self._processes.values():
                process.wait(max(0.0, deadline - time.monotonic()))

    def _config(self, robot: str) -> Path:
        return self.folder / f"{robot}.toml"

    def _log(self, robot: str) -> Path:
        return self._logs / f"{robot}.log"
