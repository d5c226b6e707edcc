"""The public benchmarks, and the figures published with them."""

from dataclasses import dataclass
from pathlib import Path

from agent.formats.dataset import Dataset
from agent.formats.inputs import read_dataset
from protocol.graph.arrays import Floats

ALLOWED_GAP = 0.1
"""Per cent above the optimum."""
PEER_GTSAM_SECONDS = 0.70
"""GTSAM's time on sphere2500, on the machine that AMM-PGO was timed on."""


@dataclass(frozen=True)
class Benchmark:
    name: str
    optimum: float
    most_rounds: int
    peer_seconds: float | None = None
    """AMM-PGO's CPU time, where it is a target."""

    @property
    def is_one_file(self) -> bool:
        return not self.name.endswith("robots")

    def read(self, data: Path, robots: int = 5) -> Dataset:
        if self.is_one_file:
            return read_dataset(data / "graphs" / f"{self.name}.g2o", robots)
        return read_dataset(data / "grids" / self.name, None)

    def gap(self, dataset: Dataset, poses: Floats) -> float:
        return 100 * (float(dataset.graph.costs(poses).sum()) / self.optimum - 1)


BENCHMARKS = (
    Benchmark("49robots", 60.4391, 100),
    Benchmark("smallGrid3D", 1025.40, 50),
    Benchmark("sphere2500", 1687.01, 60, 3.1),
    Benchmark("parking-garage", 1.26252, 700, 6.1),
    Benchmark("cubicle", 717.126, 200, 13.7),
    Benchmark("sphere_bignoise_vertex3", 2961756, 300),
    Benchmark("intel", 52.3482, 280),
    Benchmark("CSAIL", 31.7037, 120),
    Benchmark("manhattan", 6431.39, 170),
    Benchmark("kitti_00", 125.694, 520, 6.8),
    Benchmark("kitti_02", 108.351, 400),
    Benchmark("city10000", 638.625, 380, 13.7),
    Benchmark("ais2klinik", 188.505, 1100, 134),
)
