"""Test hosts: network namespaces on one bridge, with a radio that can be cut or made lossy.

Each namespace lives as long as a process that waits on our pipe, so none outlives a test.
"""

import os
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from agent.client import Client
from tests.end_to_end.teams import COVEY


def _can_make_hosts():
    tools = all(map(shutil.which, ("ip", "nft", "nsenter", "unshare")))
    return (
        tools and subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0
    )


needs_hosts = pytest.mark.skipif(
    not _can_make_hosts(), reason="needs root, iproute2 and nftables, for network namespaces"
)


class Host:
    def __init__(self, stack, own_network=True):
        """Without a network of its own, its daemon must stay on loopback."""
        self._stack = stack
        self.enter = []
        if not own_network:
            return
        holder = subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "ip link set lo up; echo; read -r _"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        stack.enter_context(holder).stdout.readline()
        self.pid = holder.pid
        self.enter = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]

    def shell(self, script, **options):
        return subprocess.run([*self.enter, "sh", "-ec", script], check=True, text=True, **options)

    def start(self, command, **options):
        process = self._stack.enter_context(subprocess.Popen([*self.enter, *command], **options))
        self._stack.callback(process.kill)
        return process

    def run_daemon(self, config, covey=COVEY, **environment):
        """`config` is in a folder from `covey team add`. The log goes beside it."""
        with config.with_suffix(".log").open("a") as log:
            command = [*covey, "run", "--config", config]
            self.daemon = self.start(command, stderr=log, env=os.environ | environment)
        socket = config.with_name(f"{config.parent.name}.sock")
        self.client = self._stack.enter_context(Client(socket))

    def usage(self):
        process = Path("/proc", str(self.daemon.pid))
        status = dict(line.split(":", 1) for line in (process / "status").read_text().splitlines())
        return {
            "descriptors": len(list((process / "fd").iterdir())),
            "threads": int(status["Threads"]),
            "MB": int(status["VmRSS"].split()[0]) / 1024,
        }

    def linked(self):
        return {peer.name for peer in self.client.status().neighbours if peer.linked}


class Radio(ExitStack):
    """Faults are played on the bridge, so a sender learns of them only by silence."""

    def __init__(self, names, plugged_in=True):
        super().__init__()
        self.switch = Host(self)
        self.switch.shell("ip link add air up type bridge")
        self.hosts = {name: Host(self) for name in names}
        self._numbers = {name: number for number, name in enumerate(names, 1)}
        for name in names if plugged_in else ():
            self.plug_in(name)

    def address(self, name):
        return f"192.0.2.{self._numbers[name]}"

    def plug_in(self, name):
        host, port = self.hosts[name], self._port(name)
        self.switch.shell(
            f"ip link add {port} up master air type veth peer name radio netns {host.pid}"
        )
        host.shell(f"ip address add {self.address(name)}/24 dev radio; ip link set radio up")

    def set_faults(self, cuts=(), loss_percent=0, multicast=True):
        """Replaces the faults before. `cuts` are pairs of names."""
        rules = [f"numgen random mod 100 < {loss_percent} drop"] if loss_percent else []
        rules += [] if multicast else ["ip daddr 224.0.0.0/4 drop"]
        for pair in cuts:
            ports = f"{{ {', '.join(map(self._port, pair))} }}"
            rules.append(f"iifname {ports} oifname {ports} drop")
        chain = "\n".join(["type filter hook forward priority 0;", *rules])
        ruleset = f"flush ruleset\ntable bridge radio {{\nchain air {{\n{chain}\n}}\n}}\n"
        self.switch.shell("nft -f -", input=ruleset)

    def _port(self, name):
        return f"port{self._numbers[name]}"
