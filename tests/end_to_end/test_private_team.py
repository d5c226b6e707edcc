"""Who may join a team of real daemons, and what an eavesdropper sees."""

import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
from msgspec.structs import replace

from agent.config.daemon import Config, write_config
from agent.config.network import NetworkSettings
from agent.net.identity import revoke_robot, team_name
from protocol.team.inputs import Keyframe, Measurement
from tests.agent.net.nodes import Team
from tests.end_to_end.field import Field
from tests.end_to_end.hosts import Host, needs_hosts
from tests.end_to_end.lone_daemon import eventually
from tests.end_to_end.teams import COVEY

# A daemon that takes whatever name its config says, though its certificate is `member`'s.
LIAR = """
import agent.cli.main, agent.net.network as network
honest = network.load_credentials
network.load_credentials = lambda _, *rest: honest("member", *rest)
agent.cli.main.main()
"""
# A daemon that also prints each packet before it is encrypted.
TELLTALE = """
import sys, agent.cli.main, agent.net.network as network
send = network.Network.send
def tell(self, peer, packet):
    print("sent", packet.hex(), file=sys.stderr, flush=True)
    send(self, peer, packet)
network.Network.send = tell
agent.cli.main.main()
"""


def test_outsiders_are_refused_counted_and_change_nothing(tmp_path):
    team = Team(tmp_path / "team", "guard", "friend", "lost", "member")
    twin = Team(tmp_path / "twin", "outsider", name=team.name)
    revoke_robot(team.folder, "lost")
    with ExitStack() as stack:

        def start(name, credentials, covey=COVEY):
            host = Host(stack, own_network=False)
            config = tmp_path / name / "covey.toml"
            config.parent.mkdir()
            network = NetworkSettings(credentials=credentials and str(credentials))
            write_config(config, Config(name, team.name, network=network))
            host.run_daemon(config, covey)
            return host

        guard = start("guard", team.folder / "guard")
        outsiders = [
            start("bare", None),
            start("outsider", twin.folder / "outsider"),
            start("lost", team.folder / "lost"),
            start("friend", team.folder / "member", [sys.executable, "-c", LIAR]),
        ]
        eventually(guard.client.status)
        guard.client.feed([Keyframe(0)])
        before = guard.client.estimate()
        sighting = [Keyframe(1), Measurement(1, 0, (1, 0, 0, 0, 0, 0, 1), target_robot="guard")]
        for host in outsiders:
            eventually(host.client.status)
            assert not host.client.feed(sighting)
        causes = {"no certificate", "another team", "revoked", "false name"}
        eventually(lambda: causes <= guard.client.status().dropped.keys())

        # A true member's measurement does arrive, so the outsiders' had their chance.
        member = start("member", team.folder / "member")
        eventually(guard.linked)
        assert guard.client.estimate() == before
        member.client.feed(sighting)
        eventually(lambda: guard.client.status().measurements)
        heard = {peer.name for peer in guard.client.status().neighbours if peer.bytes_received}
        assert heard == {"member"}


@needs_hosts
@pytest.mark.skipif(not shutil.which("tcpdump"), reason="needs tcpdump")
@pytest.mark.parametrize("tls", [True, False], ids=["tls", "plain, to prove the search"])
@pytest.mark.parametrize(("method", "least"), [("accelerated", 10_000), ("condensed", 2_000)])
def test_a_capture_shows_a_separator_only_without_tls(tmp_path, tls, method, least):
    with Field(tmp_path, 2) as field:
        for robot, config in field.configs.items():
            network = NetworkSettings("0.0.0.0", 7400, credentials=".")
            network = network if tls else replace(network, credentials=None, insecure=True)
            write_config(config, Config(robot, team_name(tmp_path), network=network))
        tcpdump = "tcpdump -Z root -i radio --immediate-mode -U -w - port 7400 or port 5353"
        with (tmp_path / "capture").open("wb") as file:
            listener = field.hosts["r0"].start(tcpdump.split(), stdout=file, stderr=subprocess.PIPE)
        assert b"listening" in listener.stderr.readline()
        field.start(
            [sys.executable, "-c", TELLTALE],
            COVEY_SOLVER_ROBUST="false",
            COVEY_SOLVER_METHOD=method,
        )
        eventually(field.settled_together)
        listener.terminate()
        listener.wait()
    capture = (tmp_path / "capture").read_bytes()
    log = field.configs["r1"].with_suffix(".log").read_text()
    packets = [bytes.fromhex(line[5:]) for line in log.splitlines() if line.startswith("sent ")]
    # Packets this long hold values at separators, or the measurements between them.
    pieces = {packet[-64:-32] for packet in packets if len(packet) > 150}
    # A summary is sent in one packet or two.
    assert len(pieces) > (0 if method == "condensed" else 5) and len(capture) > least
    seen = sum(piece in capture for piece in pieces)
    assert seen == 0 if tls else seen > len(pieces) / 2
