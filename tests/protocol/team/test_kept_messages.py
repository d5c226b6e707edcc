"""A log of packets that wire protocol 1 wrote. Every later release must read it.

`python -m tests.protocol.team.test_kept_messages` writes the log of the current version.
"""

from pathlib import Path

import msgpack
import numpy as np

from agent.swarm.mission import Mission
from agent.swarm.simulator import simulate
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.team.epochs.messages import Abort, Start
from protocol.team.gossip.messages import Have, Share
from protocol.team.inputs import Keyframe, Measurement, Range, Sighting
from protocol.team.link import packets, wire
from protocol.team.objects.messages import Objects
from protocol.team.settings import Settings
from tests.protocol.team import worlds
from tests.protocol.team.wiretap import Wiretap, decode_batch

LOGS = Path(__file__).parent / "messages"


def record():
    def drive(other, offset):
        inputs = [Range(other, worlds.NEAR), *(Keyframe(k, k, (k, 0, 0)) for k in range(4))]
        for k in range(4):
            inputs.append(Measurement(k, k, (0, -2 * offset, 0), target_robot=other))
            inputs.append(Sighting("chair", (5 - k, -offset, 0), keyframe=k))
        return [(0.0, each) for each in inputs] + [(5.0, Range(other, worlds.FAR))]

    settings, log = Settings(worlds.ACCELERATED, worlds.LINK), []
    inputs = {"a": drive("b", 1), "b": drive("a", -1)}
    simulate(Mission({"a": settings, "b": settings}, inputs), on_packet=lambda *p: log.append(p))
    LOGS.mkdir(exist_ok=True)
    (LOGS / f"version-{packets.VERSION}.msgpack").write_bytes(msgpack.packb(log))


def test_the_packets_of_version_1_are_still_read():
    tap, kinds = Wiretap(), set()
    for sender, receiver, packet in msgpack.unpackb((LOGS / "version-1.msgpack").read_bytes()):
        tap(sender, receiver, packet)
        kinds.add(type(packets.decode_packet(packet)).__name__)
    heard = {}
    for each in tap.heard:
        heard.setdefault((each.sender, type(each.message)), each.message)
        kinds.add(type(each.message).__name__)
    assert kinds >= {"Heartbeat", "Segment", "Ack", "Goodbye", "Have", "Invite", "Join", "Values"}
    records = np.frombuffer(heard["b", Share].records, RelativePoses.RECORD)
    assert records[["source", "target", "forward"]].tolist() == [(k, k, False) for k in range(4)]
    assert records["pose"][0].tolist() == [0, 2, 0, 0, 0, 0, 1]
    plan = heard["a", Start]
    assert (plan.method, plan.robust, plan.epoch.coordinator) == ("accelerated", True, "a")
    assert [each.neighbours for each in plan.attendees] == [("b",), ("a",)]
    told = [each.message for each in tap.heard if isinstance(each.message, Objects)]
    assert {shared.label for each in told for shared in each.changed} == {"chair"}


def test_today_writes_the_bytes_of_version_1():
    log, batches = msgpack.unpackb((LOGS / "version-1.msgpack").read_bytes()), []
    tap = Wiretap()
    tap.on_batch = lambda sender, receiver, data: batches.append(data)
    for sender, receiver, packet in log:
        tap(sender, receiver, packet)
        assert packets.encode_packet(packets.decode_packet(packet)) == packet
    # These two have since gained elements at their ends.
    same = [each for each in batches if not {Have, Abort} & set(map(type, decode_batch(each)))]
    assert len(same) > 20 and [wire.encode(decode_batch(each)) for each in same] == same


if __name__ == "__main__":
    record()
