"""The daemon under systemd, whose part the tests play."""

import secrets
import shutil
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.end_to_end.field import make_team
from tests.end_to_end.hosts import Host
from tests.end_to_end.teams import COVEY

CHECKOUT = Path(__file__).parents[2]
UNIT = CHECKOUT / "configs" / "covey.service"
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")


def unit_values(key):
    lines = UNIT.read_text().splitlines()
    return [line.partition("=")[2] for line in lines if line.startswith(f"{key}=")]


@pytest.mark.parametrize("abstract", [False, True])
def test_ready_watchdog_and_stopping_reach_a_notify_socket(tmp_path, abstract):
    config = make_team(tmp_path / "team", ["ash"])["ash"]
    # As systemd does: the unit's credentials go to a folder that %d names.
    (loaded := tmp_path / "credentials").mkdir()
    for line in unit_values("LoadCredential"):
        name, source = line.split(":")
        (config.parent / Path(source).name).rename(loaded / name)
    environment = dict(
        line.replace("%d", str(loaded)).split("=") for line in unit_values("Environment")
    )
    address = f"@{secrets.token_hex(8)}" if abstract else str(tmp_path / "notify")
    with ExitStack() as stack:
        systemd = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        systemd.bind(address.replace("@", "\0"))
        systemd.settimeout(60)
        host = Host(stack, own_network=False)
        environment |= {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "300000"}
        host.run_daemon(config, COVEY_NETWORK_LISTEN="127.0.0.1", **environment)
        assert systemd.recv(99) == b"READY=1"
        assert host.client.status().robot == "ash"
        assert [systemd.recv(99) for _ in range(3)] == [b"WATCHDOG=1"] * 3
        host.daemon.terminate()
        while (state := systemd.recv(99)) == b"WATCHDOG=1":
            pass
        assert (state, host.daemon.wait(60)) == (b"STOPPING=1", 0)


@needs_systemd
def test_the_unit_verifies(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/usr/local/bin/covey", COVEY[0]))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0
    assert "covey" not in done.stdout + done.stderr


@needs_systemd
def test_the_unit_is_rated_at_most_2_9():
    rate = ["systemd-analyze", "security", "--offline=true", "--threshold=29", UNIT]
    assert subprocess.run(rate, capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--robot", "nowhere"], "nowhere/covey.toml is missing"),
        (["--extras", "all"], "--extras takes"),
        (["--robot"], "needs a value"),
    ],
)
def test_the_installer_refuses_bad_arguments_before_it_writes(tmp_path, arguments, message):
    install = [CHECKOUT / "scripts" / "install-service", "--root", tmp_path, *arguments]
    done = subprocess.run(install, capture_output=True, text=True)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert message in done.stderr
