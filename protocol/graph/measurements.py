"""Measurements as a table of arrays, and their cost."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from protocol.graph.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Measurements:
    """Relative poses. `source` and `target` hold ids or rows, as the table's owner says."""

    source: Ints
    target: Ints
    source_T_target: Floats
    kappa: Floats
    tau: Floats
    trusted: Mask
    """Odometry, and whatever else was fed as trusted: never rejected."""

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, which: Ints | Mask | slice) -> "Measurements":
        return Measurements(*(getattr(self, column.name)[which] for column in fields(self)))

    @staticmethod
    def empty() -> "Measurements":
        ids, weights = np.zeros(0, np.int64), np.zeros(0)
        return Measurements(ids, ids, np.zeros((0, 4, 4)), weights, weights, np.zeros(0, np.bool_))

    @staticmethod
    def join(tables: Sequence["Measurements"]) -> "Measurements":
        tables = tables or [Measurements.empty()]
        return Measurements(
            *(
                np.concatenate([getattr(table, column.name) for table in tables])
                for column in fields(Measurements)
            )
        )


def costs(measurements: Measurements, poses: Floats) -> Floats:
    """kappa |Rj - Ri Rij|^2 + tau |tj - ti - Ri tij|^2 of each measurement, whose ends are rows."""
    error = poses[measurements.target] - poses[measurements.source] @ measurements.source_T_target
    squares = np.einsum("nij,nij->nj", error[:, :3], error[:, :3])
    return np.asarray(
        measurements.kappa * squares[:, :3].sum(axis=1) + measurements.tau * squares[:, 3]
    )
