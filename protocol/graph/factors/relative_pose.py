"""Relative poses, the measurements of a pose graph, with the chordal cost of docs/method.md."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from hashlib import blake2b
from typing import Self

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask, Records
from protocol.graph.factors.base import UID_BYTES, Factors
from protocol.graph.variables import POSE

_RECORD = struct.Struct("<qq9dI??")
"""`RelativePoses.RECORD` again: for a single record, this is several times faster."""


@dataclass(frozen=True)
class RelativePoses(Factors):
    TAG = 1
    RECORD = np.dtype(
        [
            ("source", "<i8"),
            ("target", "<i8"),
            ("pose", "<f8", (7,)),
            ("kappa", "<f8"),
            ("tau", "<f8"),
            ("copy", "<u4"),
            # Between two robots: whether the source is the lower name's. So both hold equal bytes.
            ("forward", "?"),
            ("trusted", "?"),
        ]
    )
    VARIABLES = (("source", POSE), ("target", POSE))

    source: Ints
    target: Ints
    source_T_target: Floats
    kappa: Floats
    tau: Floats
    trusted: Mask
    """Odometry, and whatever else was fed as trusted: never rejected."""

    def costs(self, *values: Floats) -> Floats:
        """kappa |Rj - Ri Rij|^2 + tau |tj - ti - Ri tij|^2."""
        source, target = values
        error = target - source @ self.source_T_target
        squares = np.einsum("nij,nij->nj", error[:, :3], error[:, :3])
        return np.asarray(self.kappa * squares[:, :3].sum(axis=1) + self.tau * squares[:, 3])

    def linearise(self, *values: Floats, placed: bool = True) -> tuple[Floats, Sequence[Floats]]:
        """The position's error, and the sine of the rotation's: six residuals for the cost's
        twelve, with the same gradient. They turn with the source, so rigid motions cost nothing.

        Until the poses are `placed`, their positions mean nothing, and the measurements give the
        lever arms.
        """
        source, target = values
        predicted = source @ self.source_T_target
        turn = target[:, :3, :3] @ np.swapaxes(predicted[:, :3, :3], 1, 2)
        sine = (turn[:, [2, 0, 1], [1, 2, 0]] - turn[:, [1, 2, 0], [2, 0, 1]]) / 2
        residuals = np.hstack([target[:, :3, 3] - predicted[:, :3, 3], sine])
        by_source = np.tile(-np.eye(6), (len(self), 1, 1))
        arms = (target if placed else predicted)[:, :3, 3] - source[:, :3, 3]
        by_source[:, :3, 3:] = pose.cross_matrices(arms)
        return residuals, (by_source, np.broadcast_to(np.eye(6), by_source.shape))

    def sqrt_information(self) -> Floats:
        """For a small angle, |Rj - Ri Rij|^2 is twice its square."""
        return np.repeat(np.sqrt(np.stack([self.tau, 2 * self.kappa], axis=1)), 3, axis=1)

    def weighted(self, weights: Floats | Mask) -> Self:
        """With each cost multiplied by its weight."""
        return replace(self, kappa=self.kappa * weights, tau=self.tau * weights)

    @classmethod
    def from_records(cls, records: Records) -> Self:
        source, target, kappa, tau, trusted = (
            records[name].copy() for name in ("source", "target", "kappa", "tau", "trusted")
        )
        return cls(source, target, pose.from_xyz_xyzw(records["pose"]), kappa, tau, trusted)

    @classmethod
    def uid(cls, record: bytes) -> bytes:
        """As wire protocol 1 has it: with no tag, and the same whether trusted or not."""
        return blake2b(record[:-1], digest_size=UID_BYTES).digest()


ENTRY = RelativePoses.entry_type()


def costs(measurements: RelativePoses, poses: Floats) -> Floats:
    """Of measurements whose ends are rows of `poses`."""
    return measurements.costs(poses[measurements.source], poses[measurements.target])


def pack(
    source: int,
    target: int,
    xyz_xyzw: Sequence[float],
    kappa: float,
    tau: float,
    *,
    trusted: bool,
    forward: bool = True,
    copy: int = 0,
) -> bytes:
    return _RECORD.pack(source, target, *xyz_xyzw, kappa, tau, copy, forward, trusted)


def uid_of(record: bytes) -> int:
    """As a table's entries have it."""
    return int.from_bytes(RelativePoses.uid(record), "little", signed=True)


def unpack(record: bytes) -> tuple[int, int, bool, bool, bool]:
    """Source, target, and whether it is forward, trusted and planar."""
    source, target, _, _, z, qx, qy, *_, forward, trusted = _RECORD.unpack(record)
    return source, target, forward, trusted, z == qx == qy == 0.0


def distinct(entries: Records) -> Records:
    """Each measurement once, by ascending uid, and trusted if any of its entries is."""
    ordered = entries[np.lexsort((~entries["trusted"], entries["uid"]))]
    return ordered[np.unique(ordered["uid"], return_index=True)[1]]


def ends(entries: Records, lower: bool) -> tuple[Ints, Ints]:
    """The ids at one robot and at the other, given whether the first has the lower name."""
    outgoing = entries["forward"] == lower
    source, target = entries["source"], entries["target"]
    return np.where(outgoing, source, target), np.where(outgoing, target, source)
