"""Real daemons of any versions, on loopback with TLS, driven through the control API alone.

with Team(tmp_path, release, Mission()) as team:
    team.start([release, TODAY, release], solver_method="dgs")
    team.feed(0, 1)
    statuses, estimates = team.finish()
"""

import secrets
from contextlib import suppress

from tests.end_to_end.lone_daemon import RawClient, eventually

# A busy machine can cause these between any two versions.
DROPS_OF_A_SLOW_MACHINE = {"no handshake", "send queue full"}


class Daemon:
    """One robot's folder, and the daemon that now runs in it."""

    def __init__(self, folder, name="r0", config="[network]\nmdns = false"):
        folder.mkdir(exist_ok=True)
        self.name, self.process = name, None
        self.config, self.log = folder / "covey.toml", folder / "log"
        self.socket, self.store = folder / f"{name}.sock", folder / f"{name}.db"
        self.config.write_text(f'name = "{name}"\n{config}\nlisten = "127.0.0.1"\n')

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def launch(self, version, environment=(), **options):
        command = "-m", "agent", "run", "--config", self.config
        with self.log.open("a") as log:
            self.process = version.start(*command, environment=environment, stderr=log, **options)
        return self

    def wait(self):
        def answers():
            assert self.process.poll() is None, self.log.read_text()
            with suppress(ConnectionError, FileNotFoundError):
                return self.ask("status")

        eventually(answers)
        return self

    def stop(self):
        self.process.terminate()
        assert self.process.wait() == 0, self.log.read_text()

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def ask(self, request, **fields):
        with RawClient(self.socket) as client:
            assert client.greeting["result"]["api"] == 1
            reply = client.ask({"type": request, **fields})
        assert reply["ok"], reply
        return reply.get("result")

    def feed(self, inputs):
        assert not self.ask("feed", inputs=inputs)


class Team:
    """The mission's robots, with credentials from `covey team` of the version `founder`."""

    def __init__(self, folder, founder, mission):
        self.mission, self.folder = mission, folder / "team"
        # mDNS on loopback is shared by every test: the name keeps teams apart.
        name = f"release-{secrets.token_hex(6)}"
        founder.covey("team", "init", name, "--dir", self.folder)
        founder.covey("team", "add", *mission.robots, "--dir", self.folder)
        # In place of the config that `team add` wrote, which listens on every interface.
        self._config = f'team = "{name}"\n[network]\ncredentials = "."'
        self.daemons = {robot: self.daemon(robot) for robot in mission.robots}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for robot, daemon in self.daemons.items():
            daemon.kill()
            if daemon.log.exists():
                print(f"The log of {robot}:\n{daemon.log.read_text()}")

    def daemon(self, robot):
        return Daemon(self.folder / robot, robot, self._config)

    def start(self, versions, **keys):
        """A version for each robot, and config keys for all: `link_timeout=9`."""
        environment = {f"COVEY_{key.upper()}": str(value) for key, value in keys.items()}
        for daemon, version in zip(self.daemons.values(), versions, strict=True):
            daemon.launch(version, environment)
        for daemon in self.daemons.values():
            daemon.wait()

    def stop(self):
        for daemon in self.daemons.values():
            daemon.stop()

    def ask(self, request):
        return {robot: daemon.ask(request) for robot, daemon in self.daemons.items()}

    def feed(self, *legs):
        for robot, daemon in self.daemons.items():
            daemon.feed([item for leg in legs for item in self.mission.legs[robot][leg]])

    def place(self, pairs, metres):
        """Tell both of each pair how far the other is, for daemons with a `link_max_range`."""
        for pair in pairs:
            for robot, other in pair, pair[::-1]:
                self.daemons[robot].feed([{"type": "range", "robot": other, "metres": metres}])

    def statuses(self):
        """No robot may have refused anything that another sent."""
        statuses = self.ask("status")
        for robot, status in statuses.items():
            dropped = status["dropped"]
            assert dropped.keys() <= DROPS_OF_A_SLOW_MACHINE, f"{robot} dropped {dropped}"
        return statuses

    def settle(self):
        """The statuses and estimates, once all rest in one frame after a solve by all."""

        def at_rest():
            solves = self._last_solves(self.statuses())
            estimates, statuses = self.ask("estimate"), self.statuses()
            # One robot is asked after another, so it takes two polls that agree.
            return solves and solves == self._last_solves(statuses) and (statuses, estimates)

        return eventually(at_rest)

    def finish(self, gap=1e-3):
        """Settle, with both legs fed, and hold the map to the truth and to GTSAM's optimum."""
        statuses, estimates = self.settle()
        mission = self.mission
        for robot, estimate in estimates.items():
            assert statuses[robot]["last_solve"]["result"] == "converged"
            assert statuses[robot]["waiting_inputs"] == 0
            verdicts = verdicts_between_keyframes(estimate)
            assert verdicts.keys() == mission.ends(robot)
            rejected = {ends for ends, verdict in verdicts.items() if verdict == "rejected"}
            assert rejected == mission.false & mission.ends(robot)
            labels = [each["label"] for each in estimate["objects"] if each["same_as"]]
            assert sorted(labels) == sorted(mission.objects)
        assert mission.worst_metres(estimates) < 0.3
        if not mission.objects:
            assert mission.gap(estimates) < gap
        return statuses, estimates

    def start_a_long_epoch(self, versions, leg):
        """The statuses in mid-solve. A slow radio and patient links keep the epoch going."""
        self.start(
            versions, solver_method="accelerated", network_simulated_delay=0.2, link_timeout=600
        )
        self.feed(leg)

        def in_mid_solve():
            statuses = self.statuses()
            solves = [status["rendezvous"] for status in statuses.values()]
            under_way = (each and len(each["members"]) > 1 and each["round"] > 2 for each in solves)
            return all(under_way) and statuses

        return eventually(in_mid_solve)

    def _last_solves(self, statuses):
        """None unless all are at rest. An epoch must be the same one for all."""
        robots, epochs, solves = self.mission.robots, set(), []
        for robot, status in statuses.items():
            linked = sum(neighbour["linked"] for neighbour in status["neighbours"])
            partners = sum(robot in pair for pair in self.mission.pairs)
            solve = status["last_solve"]
            together = linked == partners and solve and solve["members"] == robots
            at_rest = together and status["settled"] and status["frame"] == robots[0]
            if not at_rest:
                return None
            epochs.add(None if solve["method"] == "condensed" else solve["epoch"])
            solves.append((solve["epoch"], status["totals"]["epochs"]))
        return solves if len(epochs) == 1 else None


def verdicts_between_keyframes(estimate):
    return {
        (tuple(source), tuple(target)): verdict
        for source, target, *_, verdict in estimate["measurements"]
        if source[1] >= 0 and target[1] >= 0
    }
