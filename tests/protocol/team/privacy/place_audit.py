"""Accounts for the stream `places`, between robots with 2D scanners."""

import struct
from functools import cache, reduce
from hashlib import blake2b
from operator import xor

import numpy as np

from perception.scans.common_ground import point_of
from perception.scans.descriptor import describe
from perception.scans.packing import pack, unpack
from protocol.graph import pose
from tests.protocol.team.privacy.fields import are_flags
from tests.protocol.team.privacy.place_ledger import NEAR, cell_of

_KINDS = "greeting", "described", "wanted", "mapped", "out_of_budget", "probe", "probed"
MESSAGES = dict(enumerate(_KINDS))
_HEAD, _ADJACENT = struct.Struct("<qB"), struct.Struct("<6s3bB")
_UNIT = 0.2
_point_of = cache(point_of)


def _is_rounded(told, exact):
    x, y, z, yaw = told
    turn = (yaw - exact[2] / np.pi * 128 + 128) % 256 - 128
    errors = x - exact[0] / _UNIT, y - exact[1] / _UNIT, z, turn
    return all(type(each) is int for each in told) and np.abs(errors).max() < 0.501


class PlaceDirection:
    """What one robot sends to one neighbour."""

    def __init__(self, own, budget, their_budget):
        self._own, self._budget, self._their_budget = own, budget, their_budget
        self.positions, self.tags, self.listings = [[0, 0, 0, 0]], set(), {0: 0}
        """What the neighbour has been told. Of each listing, how many cells."""
        self.asked, self.last_probe = set(), None

    def greeting(self, held, byte_budget):
        assert held in self.back.positions, "a position that it was never sent"
        assert byte_budget == self._budget

    def described(self, anew, position, descriptors):
        start, end, sent, digest = position
        made = [tag for tag, place in self._own.places.items() if place.descriptor]
        assert are_flags(anew) and 0 <= start <= end <= len(made)
        assert digest == reduce(xor, made[:end], 0), "a digest of more than tags"
        tags = [tag for tag, _ in descriptors]
        assert self._own.draws.issuperset(tags), "a tag that is not random"
        assert len(tags) <= sent <= end - start
        assert tags == sorted(made[start:end])[sent - len(tags) : sent], "a telling order"
        for tag, descriptor in descriptors:
            assert descriptor == describe(unpack(self._own.local_maps[tag])), "not its spectrum"
        self.positions.append(position)
        self.tags.update(tags)

    def wanted(self, place):
        assert place in self.back.tags, "a tag that it was never told"
        self.asked.add(place)

    def mapped(self, place, content):
        assert place in self.back.asked, "a local map that was not asked for"
        self.back.asked.remove(place)
        if place not in self._own.places:
            assert not content
            return
        keyframe, count = _HEAD.unpack_from(content)
        assert keyframe == self._own.places[place].keyframe and count <= 6
        end = _HEAD.size + count * _ADJACENT.size
        rows = _ADJACENT.iter_unpack(content[_HEAD.size : end])
        adjacent = [(int.from_bytes(tag, "little"), at) for tag, *at in rows]
        assert adjacent == sorted(adjacent), "a telling order"
        for tag, at in adjacent:
            assert tag in self._own.draws and self._is_adjacent(place, tag, at), "not adjacent"
            self.tags.add(tag)
        # Packed again from points and free cells alone, it has no room for anything else.
        assert content[end:] == pack(unpack(self._own.local_maps[place])), "more than a local map"

    def out_of_budget(self):
        assert self._budget or self._their_budget, "no budget to spend"

    def probe(self, frame, listing, known, cells, common):
        assert frame in self._own.poses or not (cells or common), "a frame that it is not in"
        assert frame in range(2**48) and known in range(self.back.listings[listing] + 1)
        mine = self._own.cells(frame, NEAR)
        self._check_blinded(frame, cells, mine)
        assert cells == sorted(cells), "a telling order"
        shared = mine & self.back._own.cells(frame)
        assert shared.issuperset(map(tuple, common)), "a cell that the two do not have in common"
        self.last_probe = frame, cells, set(map(tuple, common))

    def probed(self, listing, cells, yours, located):
        assert self.back.last_probe, "an answer to no probe"
        (frame, theirs, common), self.back.last_probe = self.back.last_probe, None
        if not listing:
            assert not (cells or yours or located)
            return
        assert listing - 1 in self._own.draws, "a listing that is not random"
        self.listings[listing] = self.listings.get(listing, 0) + len(cells)
        self._check_blinded(frame, cells, self._own.cells(frame))
        again = (
            [blake2b(each, digest_size=6).digest() for each in twice]
            for twice in self._own.blinded(theirs)
        )
        assert yours in again, "not the probe's cells, blinded again"
        assert located == sorted(located), "a telling order"
        for tag, *at in located:
            poses = [each for each in self._own.poses[frame][tag] if _is_rounded(at, each)]
            assert common & {cell_of(x, y) for x, y, _ in poses}, "a place outside common cells"
            self.tags.add(tag)

    def _check_blinded(self, frame, told, cells):
        allowed = self._own.blinded([_point_of(frame, each) for each in cells]) if told else [()]
        assert any(set(told) <= set(each) for each in allowed), "a cell that is not blinded"

    def _is_adjacent(self, place, other, told):
        for poses in self._own.poses.values():
            if place in poses and other in poses:
                here, there = (pose.from_xy_yaw(list(poses[each])) for each in (place, other))
                steps = pose.between(*np.broadcast_arrays(here[:, None], there[None]))
                for step in pose.to_xy_yaw(steps.reshape(-1, 4, 4)):
                    if np.hypot(*step[:2]) < 2 * NEAR and _is_rounded(told, step):
                        return True
        return False
