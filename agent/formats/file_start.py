"""The start of a file, by which its format is told without reading it all."""

import zlib
from contextlib import suppress
from pathlib import Path

from agent.text.reading import GZIP_MAGIC, decode, unix_line_ends, wide_encoding

START_BYTES = 2**17  # A CARMEN log's parameters take a tenth of this.


def file_start(path: Path) -> str:
    """Unpacked and decoded. Empty if it cannot be read, and for a pipe, which reading uses up."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            data = file.read(START_BYTES)
    except OSError:
        return ""
    if data.startswith(GZIP_MAGIC):
        with suppress(zlib.error):
            data = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(data, START_BYTES)
    if encoding := wide_encoding(data):
        data = data.decode(encoding, "replace").encode()
    return decode(unix_line_ends(data)).removeprefix("\ufeff")
