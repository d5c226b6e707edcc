"""Every byte of a lidar mission is accounted for, and none of `places` goes without consent."""

from dataclasses import replace
from random import Random

import msgpack
import numpy as np
import pytest
from msgspec import structs

from agent.swarm.request import Request
from agent.swarm.scans.plan import plan_scans
from perception.scans.common_ground import Blinder, point_of
from protocol.team.link import wire
from protocol.team.places.exchange import searches
from protocol.team.places.messages import PLACES, Described, Mapped, Probe, Probed, Wanted
from protocol.team.settings import ScanSettings
from tests.protocol.team.privacy.place_ledger import NEAR
from tests.protocol.team.privacy.wire_audit import AuditedSimulator
from tests.protocol.team.wiretap import PLACES_TAG

pytestmark = pytest.mark.no_cover

SEARCHER, DESCRIBER = sorted(["ash", "birch"], reverse=searches("birch", "ash"))
SCENARIO = """
seed = 1
lidar = {rate = 3}
radio = {range = 8.0}
robots = [
    {name = "ash", speed = 2.5, path = [[-24, 0], [0, 0], [0, -16]]},
    {name = "birch", speed = 2.5, path = [[24, 0], [0, 0], [0, -16]]},
]
"""


@pytest.fixture(scope="module")
def mission(tmp_path_factory):
    (path := tmp_path_factory.mktemp("lidar") / "scenario.toml").write_text(SCENARIO)
    return plan_scans(Request(path, path.parent / "out")).mission


@pytest.fixture(scope="module")
def tap(mission):
    simulator = AuditedSimulator(mission)
    ending = simulator.run()
    assert ending.settled and {each.frame for each in ending.statuses.values()} == {"ash"}
    return simulator.tap


def heard(tap, kind):
    return [each.message for each in tap.heard if isinstance(each.message, kind)]


def slip(tap, sender, message):
    receiver = DESCRIBER if sender == SEARCHER else SEARCHER
    tap.on_batch(sender, receiver, wire.encode([(PLACES_TAG, message)]))


def private_cell(tap):
    """A probe that names common cells, and a cell that only the describer has been in."""
    probe = next(each for each in heard(tap, Probe) if each.common)
    own = tap.places[DESCRIBER].cells(probe.frame)
    return probe, min(own - tap.places[SEARCHER].cells(probe.frame, NEAR))


def test_every_byte_of_a_lidar_mission_is_accounted_for(tap):
    assert tap.kinds >= {"greeting", "described", "wanted", "mapped", "probe", "probed", "measured"}
    assert any(each.located for each in heard(tap, Probed))
    assert {each.sender for each in tap.heard if isinstance(each.message, Mapped)} == {DESCRIBER}


def test_descriptors_in_the_order_made_are_caught(tap):
    told = max(heard(tap, Described), key=lambda each: len(each.descriptors))
    made = list(tap.places[DESCRIBER].places)
    in_order = tuple(sorted(told.descriptors, key=lambda each: made.index(each[0])))
    with pytest.raises(AssertionError, match="a telling order"):
        slip(tap, DESCRIBER, structs.replace(told, descriptors=in_order))


def test_a_descriptor_with_more_than_a_tag_and_a_spectrum_is_caught(tap):
    told = heard(tap, Described)[0]
    (tag, spectrum), *rest = told.descriptors
    for row, complaint in ((tag, spectrum + b"x"), "its spectrum"), ((5, spectrum), "not random"):
        with pytest.raises(AssertionError, match=complaint):
            slip(tap, DESCRIBER, structs.replace(told, descriptors=(row, *rest)))
    with pytest.raises(AssertionError, match="unlisted fields"):
        slip(tap, DESCRIBER, [*msgpack.unpackb(wire.encode(told)), 3.25])


def test_a_local_map_that_is_unasked_or_holds_more_is_caught(tap):
    told = next(each for each in heard(tap, Mapped) if each.content[8])
    with pytest.raises(AssertionError, match="not asked for"):
        slip(tap, DESCRIBER, told)
    moved = told.content[:15] + bytes([100]) + told.content[16:]
    for content, complaint in (told.content + b"x", "more than"), (moved, "not adjacent"):
        slip(tap, SEARCHER, Wanted(told.place))
        with pytest.raises(AssertionError, match=complaint):
            slip(tap, DESCRIBER, Mapped(told.place, content))


def test_a_cell_or_its_plain_hash_is_caught(tap):
    probe, cell = private_cell(tap)
    with pytest.raises(AssertionError, match="not have in common"):
        slip(tap, SEARCHER, structs.replace(probe, common=(cell,)))
    plain = point_of(probe.frame, probe.common[0])
    with pytest.raises(AssertionError, match="not blinded"):
        slip(tap, SEARCHER, structs.replace(probe, cells=(plain,)))


def test_a_place_outside_the_common_cells_is_caught(tap):
    (probe, cell), answer = private_cell(tap), next(m for m in heard(tap, Probed) if m.located)
    poses = tap.places[DESCRIBER].poses[probe.frame]
    tag, (x, y, yaw) = next(
        (tag, at) for tag in poses for at in poses[tag] if (at[0] // 7.5, at[1] // 7.5) == cell
    )
    located = tag, round(x / 0.2), round(y / 0.2), 0, round(yaw / np.pi * 128) % 256
    slip(tap, SEARCHER, structs.replace(probe, cells=()))
    with pytest.raises(AssertionError, match="outside common cells"):
        slip(tap, DESCRIBER, Probed(answer.listing, (), (), (located,)))


def test_a_blinded_cell_does_not_tell_whether_its_hash_is_on_the_curve():
    prime, cells = 2**255 - 19, [(x, -x) for x in range(40)]
    blinded = Blinder(7, Random(0)).blind(cells)
    for u in (int.from_bytes(each, "little") for each in blinded):
        assert pow(u**3 + 486662 * u**2 + u, (prime - 1) // 2, prime) == 1
    assert len(blinded) == len(cells) and not blinded.keys() & Blinder(7, Random(1)).blind(cells)


@pytest.mark.parametrize("silent", [SEARCHER, DESCRIBER])
def test_nothing_goes_unless_both_share(mission, silent):
    settings = structs.replace(mission.settings[silent], scans=ScanSettings())
    simulator = AuditedSimulator(replace(mission, settings=mission.settings | {silent: settings}))
    ending = simulator.run()
    assert ending.settled and all(each.places for each in simulator.tap.places.values())
    assert not heard(simulator.tap, PLACES.messages)
    assert all("places" not in each.totals.bytes_by_purpose for each in ending.statuses.values())
    [other] = ending.statuses.keys() - {silent}
    why = f"places from {silent}, which has no scans or does not set scans.share"
    assert why in ending.statuses[other].waiting_for
