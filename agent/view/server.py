"""The page's HTTP server. It only answers GET, from fixed files and a source."""

import re
import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from urllib.parse import unquote

import msgspec

from agent.control.address import sockets_in
from agent.view.live import LiveSource
from agent.view.state import Source
from protocol.graph.errors import CoveyError

_PAGE = Path(__file__).parent / "page"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
# Any other name may be a web site's own, pointed at this machine to read the map.
_SAFE_HOST = re.compile(r"(localhost|\d{1,3}(\.\d{1,3}){3}|\[[0-9a-f:]+\])(:\d+)?", re.IGNORECASE)
_HELD = re.compile(r"edition=(\d{1,18})&held=(\d{1,18})")


@contextmanager
def serve(source: Source, host: str = "127.0.0.1", port: int = 0) -> Iterator[str]:
    """Serves in a thread, and gives the page's address."""
    try:
        server = _Server((host, port), source)
    except OSError as error:
        raise CoveyError(
            f"cannot listen on {host}:{port}: {error.strerror}; give another --listen"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        try:
            yield f"http://{host.replace('0.0.0.0', '127.0.0.1')}:{server.server_address[1]}/"
        finally:
            server.shutdown()


@contextmanager
def serve_swarm(folder: Path) -> Iterator[str]:
    """The daemons whose sockets are in a folder, on a free port of loopback."""
    source = LiveSource("swarm", lambda: sockets_in(folder))
    with serve(source) as url, source:
        yield url


class _Server(socketserver.ThreadingTCPServer):
    """Not HTTPServer, which looks up the machine's name, and stalls where there is no DNS."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = socket.SOMAXCONN

    def __init__(self, address: tuple[str, int], source: Source) -> None:
        self.source = source
        self.files = {
            f"/{path.relative_to(_PAGE).as_posix()}": path
            for path in _PAGE.rglob("*")
            if path.suffix in _TYPES
        }
        self.files["/"] = self.files["/index.html"]
        super().__init__(address, _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def handle(self) -> None:
        with suppress(ConnectionError):  # A tab was closed.
            super().handle()

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not _SAFE_HOST.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, "Open this page as localhost or by IP address")
        elif file := self.server.files.get(path):
            self._send(file.read_bytes(), f"{_TYPES[file.suffix]}; charset=utf-8")
        elif answer := self._answer(path, query):
            self._send(answer, "application/json")
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _answer(self, path: str, query: str) -> bytes | None:
        source = self.server.source
        if path == "/state":
            return msgspec.json.encode(source.state())
        if path == "/history":
            return msgspec.json.encode(source.history())
        folder, _, name = path.rpartition("/")
        if folder == "/scans" and (held := _HELD.fullmatch(query)):
            return source.scans(unquote(name), int(held[1]), int(held[2]))
        parts = {"/drawing": source.drawing, "/cloud": source.cloud, "/grid": source.grid}
        return parts[folder](unquote(name)) if folder in parts else None

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        for name, value in {"Content-Type": kind, "Content-Length": len(body), **_HEADERS}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """A page polls several times a second, so nothing is logged."""
