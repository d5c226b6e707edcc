"""Headless Chromium, driven through its DevTools pipe. It can reach loopback only."""

import base64
import fcntl
import json
import os
import shutil
import signal
import tempfile
import time

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless", "--no-sandbox", "--remote-debugging-pipe", "--enable-unsafe-swiftshader",
    "--use-angle=swiftshader", "--disable-dev-shm-usage", "--disable-background-networking",
    "--disable-component-update", "--disable-features=MediaRouter", "--no-first-run",
    "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)  # fmt: skip


class Browser:
    def __init__(self, width=1280, height=800):
        self.errors = []
        self._profile = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._count, self._unread, self._session = 0, b"", {}
        self._launch()
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        self.call("Runtime.enable")
        self.call("Log.enable")
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def _launch(self):
        (its_input, self._commands), (self._replies, its_output) = os.pipe(), os.pipe()
        # It reads descriptor 3 and writes 4, so its ends must not be those already.
        ends = [fcntl.fcntl(end, fcntl.F_DUPFD_CLOEXEC, 10) for end in (its_input, its_output)]
        actions = [(os.POSIX_SPAWN_DUP2, end, number) for number, end in enumerate(ends, 3)]
        actions += [(os.POSIX_SPAWN_OPEN, number, os.devnull, os.O_WRONLY, 0) for number in (1, 2)]
        command = [CHROMIUM, *FLAGS, f"--user-data-dir={self._profile.name}"]
        self._process = os.posix_spawn(
            CHROMIUM, command, os.environ, file_actions=actions, setpgroup=0
        )
        for end in (its_input, its_output, *ends):
            os.close(end)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        os.killpg(self._process, signal.SIGKILL)
        os.waitpid(self._process, 0)
        os.close(self._commands)
        os.close(self._replies)
        self._profile.cleanup()

    def call(self, method, **parameters):
        self._count += 1
        request = {"id": self._count, "method": method, "params": parameters, **self._session}
        os.write(self._commands, json.dumps(request).encode() + b"\0")
        while (message := self._read()).get("id") != self._count:
            event = message.get("params", {})
            level = event.get("type") or event.get("entry", {}).get("level")
            if "exceptionDetails" in event or level == "error":
                self.errors.append(event)
        assert "result" in message, message
        return message["result"]

    def _read(self):
        while b"\0" not in self._unread:
            chunk = os.read(self._replies, 2**20)
            assert chunk, "Chromium has stopped"
            self._unread += chunk
        message, self._unread = self._unread.split(b"\0", 1)
        return json.loads(message)

    def open(self, url):
        self.call("Page.navigate", url=url)
        self.wait_for(lambda: self.run("document.readyState == 'complete' && document.URL") == url)
        # The page before may have gone on polling a server that had stopped.
        self.errors = [error for error in self.errors if url in json.dumps(error)]

    def run(self, script):
        reply = self.call(
            "Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def texts(self, selector):
        return self.run(f"[...document.querySelectorAll('{selector}')].map(e => e.textContent)")

    def wait_for(self, condition, seconds=90):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert time.monotonic() < deadline, (self.errors, self.texts("body"))
            time.sleep(0.1)
        return result

    def screenshot(self):
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])
