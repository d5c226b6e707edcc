"""The control API of one real daemon, which must outlive all that these tests do to it."""

import itertools
import json
import socket
import stat
from contextlib import ExitStack

import numpy as np
import pytest

from agent.client import Client, Images, Keyframe, Measurement, Odometry, Sighting, Unreachable
from agent.control import api
from tests.end_to_end.lone_daemon import LoneDaemon, eventually

STAMPS = itertools.count(1)


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    # Deeper than a socket's address can be.
    with LoneDaemon(tmp_path_factory.mktemp("control") / ("deep" * 30)) as daemon:
        yield daemon.start()
        daemon.stop()
        assert "Traceback" not in daemon.log.read_text()


def creep():
    """Later than all before it, and too near them to make a keyframe."""
    stamp = next(STAMPS)
    return {"type": "odometry", "stamp": stamp, "pose": [stamp * 1e-7, 0, 0]}


def test_the_socket_is_for_owner_and_group_and_greets_with_its_version(daemon):
    assert stat.S_IMODE(daemon.socket.stat().st_mode) == 0o660
    with daemon.connect() as raw:
        assert raw.greeting == {"ok": True, "result": {"api": 1, "robot": "r0"}}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"hello", "malformed"),
        (b"[]", "Expected `object`"),
        (b'{"type": "teleport"}', "teleport"),
        (b'{"type": "pose", "extra": 1}', "unknown field `extra`"),
        (b'{"type": "odometry", "stamp": 1, "pose": [1, 2]}', "has 2 numbers"),
        (b'{"type": "odometry", "stamp": 1, "pose": [1e999, 0, 0]}', "out of range"),
        (b'{"type": "measurement", "source": 1, "target": 1, "pose": [0, 0, 0]}', "to itself"),
        (b'{"type": "range", "robot": "\xff", "metres": 1}', "UTF-8"),
        (b'{"type": "feed", "inputs": ' + b"[" * 100_000, "nested too deeply"),
        (b'{"type": "feed", "inputs": [' + b"1," * api.MAX_BATCH + b"1]}", "length <= 1000"),
        (b'{"type": "' + b"x" * 100_000 + b'"}', "Invalid value"),
        (b"x" * 3 * api.MAX_LINE, f"longer than {api.MAX_LINE}"),
        (b'{"images": "' + b"x" * api.MAX_IMAGES_LINE, f"longer than {api.MAX_IMAGES_LINE}"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_line_is_refused_and_the_connection_goes_on(daemon, line, cause):
    with daemon.connect() as raw:
        reply = raw.ask(line)
        assert not reply["ok"] and cause in reply["error"] and len(reply["error"]) < 300
        assert raw.ask(creep()) == {"ok": True}


def test_a_batch_names_its_refusals_and_keeps_the_rest(daemon):
    loop = {"type": "measurement", "source": 0, "target": 0, "pose": [0, 0, 0]}
    inputs = [creep() for _ in range(120)]
    inputs[3], inputs[70], inputs[71] = {"type": "status"}, 7, loop
    with daemon.connect() as raw:
        refusals = raw.ask({"type": "feed", "inputs": inputs})["result"]
        assert [refusal["index"] for refusal in refusals] == [3, 70, 71]
        assert raw.ask({"type": "pose"})["result"]["stamp"] == inputs[-1]["stamp"]


def test_requests_sent_ahead_are_answered_in_order_even_after_the_client_stops_writing(daemon):
    first, second = creep(), creep()
    lines = [first, {"type": "pose"}, {}, second, {"type": "pose"}]
    with daemon.connect() as raw:
        raw.socket.sendall(b"\xef\xbb\xbf" + "\r\n\r\n".join(map(json.dumps, lines)).encode())
        raw.socket.shutdown(socket.SHUT_WR)
        replies = [json.loads(line) for line in raw.replies]
    assert [reply["ok"] for reply in replies] == [True, True, False, True, True]
    assert [replies[row]["result"]["stamp"] for row in (1, 4)] == [first["stamp"], second["stamp"]]


def test_a_feeder_that_never_reads_is_made_to_wait_and_others_are_served(daemon):
    flood = b'{"type": "range", "robot": "r1", "metres": 1}\n' * 1000
    with daemon.connect() as raw:
        raw.socket.settimeout(0.5)
        with pytest.raises(TimeoutError):
            for _ in range(1000):
                raw.socket.sendall(flood)
        assert daemon.client.status().robot == "r0"


def test_a_subscriber_that_falls_behind_stalls_nothing_and_skips_to_the_newest(daemon):
    with daemon.connect() as raw:
        raw.ask(creep())
        poses = daemon.client.subscribe()
        next(poses)
        for _ in range(300):
            raw.ask(last := creep())
    stale = list(itertools.takewhile(lambda pose: pose.stamp != last["stamp"], poses))
    assert len(stale) < 100
    poses.close()


def test_clients_past_the_limit_are_told_and_departed_subscribers_make_room(daemon):
    with ExitStack() as stack:
        for _ in range(api.MAX_CONNECTIONS + 1):
            raw = stack.enter_context(daemon.connect())
            if raw.greeting["ok"]:
                raw.ask({"type": "subscribe"})
        assert "64 clients" in raw.greeting["error"]
        with pytest.raises(Unreachable, match="64 clients"):
            Client(daemon.socket).status()

    def all_but_a_few_fit():
        with ExitStack() as stack:
            count = api.MAX_CONNECTIONS - 1
            return all(stack.enter_context(daemon.connect()).greeting["ok"] for _ in range(count))

    eventually(all_but_a_few_fit)


def test_the_client_takes_numpy_and_numbers_refusals_across_batches(daemon):
    stamps = [next(STAMPS) for _ in range(api.MAX_BATCH + 5)]
    inputs = [Odometry(np.float64(stamp), np.zeros(3)) for stamp in stamps]
    inputs[-3] = Measurement(np.int64(0), 0, (0, 0, 0))
    inputs[1] = Keyframe(-1)
    assert [refusal.index for refusal in daemon.client.feed(inputs)] == [1, len(inputs) - 3]
    assert daemon.client.pose().stamp == stamps[-1]


def test_the_client_refuses_alone_what_a_line_cannot_carry(daemon):
    before, stamp = daemon.client.status().waiting_inputs, next(STAMPS)
    inputs = [
        Measurement(98, 99, (1, 0, 0), tau=np.inf),
        Keyframe(-1),
        Measurement(98, 99, (1, 0, 0), kappa=np.float32("nan")),
        Sighting("x" * api.MAX_LINE, (0, 0, 0), 0),
        Odometry(stamp, (0, 0, 0)),
    ]
    causes = {refusal.index: refusal.cause for refusal in daemon.client.feed(inputs)}
    assert list(causes) == [0, 1, 2, 3]
    assert "`tau`" in causes[0] and "`kappa`" in causes[2] and "longer than" in causes[3]
    assert (daemon.client.pose().stamp, daemon.client.status().waiting_inputs) == (stamp, before)


def test_a_frame_longer_than_other_lines_reaches_perception_which_cannot_stop_mapping(daemon):
    daemon.client.offer(Images(0.0, bytes(2 * api.MAX_LINE)))
    assert eventually(lambda: daemon.client.status().perception.message)
    with daemon.connect() as raw:
        assert raw.ask(creep()) == {"ok": True}
