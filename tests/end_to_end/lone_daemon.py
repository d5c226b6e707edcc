"""One real daemon in a folder of its own, and the commands that talk to it."""

import json
import secrets
import socket
import subprocess
import time
from contextlib import suppress

from agent.client import Client, Unreachable
from agent.control.address import short_address
from tests.end_to_end.teams import COVEY


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(Unreachable):
            if result := condition():
                return result
        time.sleep(0.05)
    raise AssertionError("it did not happen in time")


class LoneDaemon:
    def __init__(self, folder, config="", name="r0"):
        folder.mkdir(parents=True, exist_ok=True)
        self.config, self.log = folder / "covey.toml", folder / "log"
        self.socket, self.store = folder / f"{name}.sock", folder / f"{name}.db"
        team = f"test-{secrets.token_hex(6)}"
        self.config.write_text(
            f'name = "{name}"\nteam = "{team}"\n{config}\n[network]\nmdns = false\n'
        )
        self.client = Client(self.socket)
        self.process = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.close()
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def start(self, **options):
        with self.log.open("a") as log:
            command = [*COVEY, "run", "--config", self.config]
            self.process = subprocess.Popen(command, stderr=log, **options)
        eventually(lambda: self.process.poll() is not None or self.client.status())
        assert self.process.poll() is None, self.log.read_text()
        return self

    def stop(self):
        self.process.terminate()
        assert self.process.wait(30) == 0, self.log.read_text()

    def covey(self, *arguments, **options):
        command = [*COVEY, *map(str, arguments), "--config", self.config]
        done = subprocess.run(command, capture_output=True, text=True, **options)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def connect(self):
        return RawClient(self.socket)


class RawClient:
    """What a front end in another language would do."""

    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(60)
        with short_address(path) as address:
            self.socket.connect(address)
        self.replies = self.socket.makefile("rb")
        self.greeting = self.read()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.replies.close()
        self.socket.close()

    def read(self):
        return json.loads(self.replies.readline())

    def ask(self, request):
        line = request if isinstance(request, bytes) else json.dumps(request).encode()
        self.socket.sendall(line + b"\n")
        return self.read()
