"""Splits what a client sends into lines, in bounded memory."""

import asyncio
import socket
from codecs import BOM_UTF8

from agent.control.api import IMAGES_LINE_SECONDS, MAX_IMAGES_LINE, MAX_LINE
from protocol.graph.errors import BadInput

_CHUNK = 2**16  # Few system calls, and little read past a line's limit.
_LONG_MARKS, _MARK_WITHIN = (b'"images"', b'"scan"'), 64


class LineReader:
    """Reads only when asked, so a client that writes faster than it is served has to wait."""

    def __init__(self, connection: socket.socket, long_lines: asyncio.Lock) -> None:
        self._connection = connection
        self._long_lines = long_lines
        self._buffer = bytearray()
        self._skipping = self._stalled = False

    @property
    def has_line(self) -> bool:
        return b"\n" in self._buffer

    async def read(self) -> bytearray | None:
        """The next line, or None at the end. One too long raises BadInput, and is skipped."""
        if self._stalled or (self._skipping and not await self._skip_line()):
            return None
        line = await self._read_within(MAX_LINE)
        limit = MAX_LINE
        if line is None and any(mark in self._buffer[:_MARK_WITHIN] for mark in _LONG_MARKS):
            line, limit = await self._read_images(), MAX_IMAGES_LINE
        if line is None:
            self._skipping = True
            del self._buffer[:limit]
            raise BadInput(f"the line is longer than {limit} bytes")
        if line.startswith(BOM_UTF8):
            del line[: len(BOM_UTF8)]
        return line or None

    async def _read_images(self) -> bytearray | None:
        """Other clients' long lines wait meanwhile, so one that stalls is cut off."""
        try:
            async with self._long_lines, asyncio.timeout(IMAGES_LINE_SECONDS):
                return await self._read_within(MAX_IMAGES_LINE)
        except TimeoutError:
            self._stalled = True
            raise BadInput(f"the line took more than {IMAGES_LINE_SECONDS} s to arrive") from None

    async def _read_within(self, limit: int) -> bytearray | None:
        """With its newline. Empty at the end, and None if it is longer than the limit."""
        searched = 0
        while (end := self._buffer.find(b"\n", searched, limit + 1)) < 0:
            searched = len(self._buffer)
            if searched > limit:
                return None
            if not await self._receive():
                end = searched
                break
        line = self._buffer[: end + 1]
        del self._buffer[: end + 1]
        return line

    async def _skip_line(self) -> bool:
        while (end := self._buffer.find(b"\n")) < 0:
            self._buffer.clear()
            if not await self._receive():
                return False
        del self._buffer[: end + 1]
        self._skipping = False
        return True

    async def _receive(self) -> bool:
        chunk = await asyncio.get_running_loop().sock_recv(self._connection, _CHUNK)
        self._buffer += chunk
        return bool(chunk)
