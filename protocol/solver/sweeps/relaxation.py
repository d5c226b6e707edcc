"""The paper's method: a rotation stage (its eq. 7) and one pose step (eq. 12), each solved by
sweeps of JOR (eq. 18) or SOR (eq. 19). Distributed Gauss-Seidel is SOR with gamma = 1.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.keys import name_order
from protocol.graph.pose import retract
from protocol.solver.block import Block, Border, Ending, Outcome, Solution
from protocol.solver.local.linear import Cholesky, System, paper_pose_system, rotation_system
from protocol.solver.local.motion import relax
from protocol.solver.settings import SolverSettings
from protocol.solver.sweeps.flagged import flagged_solve, pose_stage_start
from protocol.solver.sweeps.gauge import GaugeAndOrder, fix_gauge
from protocol.solver.sweeps.quantise import next_power
from protocol.solver.sweeps.share import own_cost
from protocol.solver.team import OVERFLOW, Program, Team

MAX_SWEEPS = 1000
"""In each stage. Sweeps can crawl on long trajectories, and an epoch must end."""
_DIVERGED_GROWTH = 1e6
"""Of a step's energy over the first's. JOR can diverge, and this tells so long before overflow."""
_CHANGE_BASE = 4.0
"""A change is told as eta times a power of this, which leaves the test against eta exact. Its
digits would give the positions of private keyframes, since a turn moves far ones the most."""


class Sweeps:
    """Sweeps on one linear system, in place."""

    def __init__(
        self,
        block: Block,
        team: Team,
        gauge: GaugeAndOrder,
        settings: SolverSettings,
        system: System,
    ):
        self._block, self._team, self._layout = block, team, gauge
        self._settings, self._system = settings, system
        self._cholesky = Cholesky(system, gauge.unpinned)

    def sweep(self, values: Floats) -> Program[float]:
        """One round and one reduction. Sets `team.change`, and gives the step's squared size."""
        team = self._team
        team.count_round()
        for name, border in self._neighbours(earlier=True):
            yield from team.receive_separators(name, border, values)
        residual = self._system.residual(values)
        step = self._cholesky.solve(residual)
        values += self._settings.gamma * step
        for name, border in self._block.borders.items():
            team.send_separators(name, border, values)
        for name, border in self._neighbours(earlier=False):
            yield from team.receive_separators(name, border, values)
        change, eta = self._settings.gamma * float(np.linalg.norm(step)), self._settings.eta
        change = eta * next_power(change / eta, _CHANGE_BASE)
        energy, change = yield from team.reduce([float(np.vdot(step, residual))], [change])
        team.change = float(change)
        return float(energy)

    def run(self, values: Floats, rounds: float) -> Program[Ending]:
        """The flagged sweep, then others until no robot changes more than eta."""
        yield from flagged_solve(self._block, self._team, self._layout, self._system, values)
        sweeps, first, energy = 1, 0.0, 0.0
        while sweeps < min(rounds, MAX_SWEEPS):
            energy = yield from self.sweep(values)
            sweeps, first = sweeps + 1, first or energy
            if self._team.change is not None and self._team.change <= self._settings.eta:
                return "converged"
            if energy > _DIVERGED_GROWTH * first or energy >= OVERFLOW:
                return "diverged"
        if sweeps < MAX_SWEEPS:
            return "out of budget"
        return "diverged" if energy > first else "stalled"

    def _neighbours(self, earlier: bool) -> Iterator[tuple[str, Border]]:
        """In JOR nobody waits; in SOR robots wait for their neighbours with lower names alone."""
        waits, me = self._settings.method != "jor", name_order(self._team.me)
        for name, border in self._block.borders.items():
            if (waits and name_order(name) < me) == earlier:
                yield name, border


def solve(block: Block, team: Team, settings: SolverSettings) -> Program[Outcome]:
    """From scratch, whatever was solved before, and without the absent neighbours."""
    if team.rounds_left < 2:
        return Outcome.without_step("out of budget", block)
    if settings.method == "dgs":
        settings = SolverSettings(method="dgs", eta=settings.eta)
    block = _without_absent(block)
    table, planar = block.measurements, block.planar
    gauge = yield from fix_gauge(block, team)

    team.stage, relaxed = "rotations", relax(block.poses, planar)
    sweeps = Sweeps(block, team, gauge, settings, rotation_system(table, len(relaxed), planar))
    first = yield from sweeps.run(relaxed, np.floor(team.rounds_left / 2))
    if first == "diverged":
        return Outcome.without_step("diverged", block)

    team.stage = "poses"
    start, steps = pose_stage_start(relaxed, block.poses, gauge)
    system = paper_pose_system(table, start, planar)
    second = yield from Sweeps(block, team, gauge, settings, system).run(steps, team.rounds_left)
    if second == "diverged":
        return Outcome.without_step("diverged", block)

    poses = _carry_absent(block, gauge, retract(start, steps, screw=False))
    (cost,) = yield from team.reduce([own_cost(block, poses)])
    if cost >= OVERFLOW:
        return Outcome.without_step("diverged", block)
    team.kept = Solution(poses, gauge.frame, float(cost), component=gauge.component)
    return Outcome(second if first == "converged" else first, team.kept)


def _without_absent(block: Block) -> Block:
    kept = np.ones(len(block.measurements), np.bool_)
    for border in block.absent.values():
        kept[border.measurements] = False
    index = np.cumsum(kept) - 1
    borders = {
        name: replace(border, measurements=index[border.measurements])
        for name, border in block.borders.items()
    }
    return replace(block, measurements=block.measurements[kept], borders=borders, absent={})


def _carry_absent(block: Block, gauge: GaugeAndOrder, poses: Floats) -> Floats:
    absent = gauge.level < 0
    poses[absent] = block.poses[absent]
    if gauge.frame != block.frame:
        poses[absent] = poses[0] @ pose.between(block.poses[0], block.poses[absent])
    return poses
