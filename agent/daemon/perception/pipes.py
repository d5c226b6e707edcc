"""How a worker process hears requests and answers them: msgpack, each after its length."""

import os
import signal
import struct
import sys
import threading
from collections.abc import Callable, Iterator
from queue import SimpleQueue

import msgspec

LENGTH = struct.Struct("<I")


def packed(message: object) -> bytes:
    body = msgspec.msgpack.encode(message)
    return LENGTH.pack(len(body)) + body


def answer_requests(answer: Callable[[Iterator[bytes]], Iterator[object]], niceness: int) -> None:
    """A worker's whole life: requests on stdin, and an answer to each on stdout."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.nice(niceness)
    # Whatever a library prints must not land among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    requests: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    for each in answer(iter(requests.get, None)):
        try:
            answers.write(packed(each))
            answers.flush()
        except BrokenPipeError:
            break
    os._exit(0)


def _listen(requests: SimpleQueue[bytes]) -> None:
    """Stdin ends when the daemon does, however it does, and so then does the worker."""
    read = sys.stdin.buffer.read
    while len(header := read(LENGTH.size)) == LENGTH.size:
        (size,) = LENGTH.unpack(header)
        if len(body := read(size)) == size:
            requests.put(body)
    os._exit(0)
