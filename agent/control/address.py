"""Unix socket paths of any length."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from protocol.graph.errors import BadInput

# The least among the systems' sockaddr_un, without the final NUL.
MAX_ADDRESS = 103


@contextmanager
def short_address(path: Path) -> Iterator[str]:
    """An address to bind or connect to. Linux reaches a deep folder through its descriptor."""
    if len(os.fsencode(path)) <= MAX_ADDRESS:
        yield str(path)
        return
    folder = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        address = f"/proc/self/fd/{folder}/{path.name}"
        if len(os.fsencode(address)) > MAX_ADDRESS or not os.path.isdir("/proc/self/fd"):
            raise BadInput(f"{path}: too long for a socket; keep it within {MAX_ADDRESS} bytes")
        yield address
    finally:
        os.close(folder)


def sockets_in(folder: Path) -> list[Path]:
    patterns = ("*.sock", "*/*.sock", "*/*/*.sock")
    return [path for pattern in patterns for path in folder.glob(pattern) if path.is_socket()]
