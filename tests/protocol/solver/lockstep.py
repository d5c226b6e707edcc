"""Runs every member's program in one thread, with no network between them."""

from collections import defaultdict, deque
from dataclasses import dataclass, replace

import numpy as np

from protocol.graph import pose
from protocol.graph.secret import Secret
from protocol.solver.block import Block, Border
from protocol.solver.team import Member, Team


def dead_reckon(graph):
    """Each robot's keyframes chained by the measurements between consecutive ones."""
    table, poses = graph.by_row, pose.identity(len(graph.ids))
    steps = {}
    for index in np.flatnonzero(graph.owner[table.source] == graph.owner[table.target]):
        steps.setdefault((table.source[index], table.target[index]), table.source_T_target[index])
    for robot in range(len(graph.robots)):
        rows = np.flatnonzero(graph.owner == robot)
        for last, row in zip(rows[:-1], rows[1:], strict=True):  # noqa: RUF007
            poses[row] = poses[last] @ steps.get((last, row), np.eye(4))
    return poses


def cut(graph, poses=None, frames=None, present=None, fresh=None):
    """A block for each robot in `present`; the others are absent, and stand at `poses`.

    By default all are present, dead-reckoned in frames of their own, and all is fresh.
    """
    poses = dead_reckon(graph) if poses is None else poses
    fresh = np.ones(len(graph.measurements), bool) if fresh is None else fresh
    present = present or graph.robots
    return {
        name: _block(graph, name, poses, (frames or {}).get(name, name), present, fresh)
        for name in present
    }


def _block(graph, name, poses, frame, present, fresh):
    mine = graph.owner == graph.robots.index(name)
    held = mine[graph.by_row.source] | mine[graph.by_row.target]
    table = graph.by_row[held]
    ends = np.union1d(table.source, table.target)
    rows = np.concatenate([np.flatnonzero(mine), ends[~mine[ends]]])
    local = np.zeros(len(mine), np.int64)
    local[rows] = np.arange(len(rows))
    start, borders, absent = poses[rows], {}, {}
    for other in np.unique(graph.owner[ends[~mine[ends]]]):
        theirs = graph.owner == other
        shared = np.flatnonzero(theirs[table.source] | theirs[table.target])
        both = np.union1d(table.source[shared], table.target[shared])
        border = Border(local[both[mine[both]]], local[both[theirs[both]]], shared)
        if graph.robots[other] in present:
            borders[graph.robots[other]] = border
            start[border.theirs] = np.eye(4)
        else:
            absent[graph.robots[other]] = border
    table = replace(table, source=local[table.source], target=local[table.target])
    return Block(
        planar=graph.planar,
        own=int(mine.sum()),
        ids=graph.ids[rows],
        poses=start,
        frame=frame,
        measurements=table,
        borders=borders,
        absent=absent,
        fresh=fresh[held],
        rejected=np.zeros(len(table), bool),
    )


@dataclass
class Run:
    blocks: dict
    teams: dict
    outcomes: dict
    bytes_sent: int

    @property
    def result(self):
        (result,) = {outcome.result for outcome in self.outcomes.values()}
        return result

    @property
    def rounds(self):
        (rounds,) = {team.rounds for team in self.teams.values()}
        return rounds

    @property
    def reductions(self):
        (reductions,) = {team.reductions for team in self.teams.values()}
        return reductions

    def poses(self, graph):
        """Each keyframe as its own robot has it. Those of absent robots are NaN."""
        poses = np.full((len(graph.ids), 4, 4), np.nan)
        for name, block in self.blocks.items():
            own = slice(block.own)
            poses[graph.rows(block.ids[own])] = self.outcomes[name].solution.poses[own]
        return poses


def linked(blocks, solved=False):
    """Members, linked where they have a border, and in a chain where that leaves them apart.

    `solved` is one flag for all, or the names of those that are.
    """
    links = {name: set(block.borders) for name, block in blocks.items()}
    reached, last = set(), None
    for name in blocks:
        if name not in reached and last is not None:
            links[name].add(last)
            links[last].add(name)
        queue, last = [name], name
        while queue:
            reached.add(other := queue.pop())
            queue.extend(links[other] - reached)
    flags = {name: solved if isinstance(solved, bool) else name in solved for name in blocks}
    return {
        name: Member(tuple(sorted(links[name])), block.frame, flags[name])
        for name, block in blocks.items()
    }


def run(solve, blocks, settings, solved=False, max_rounds=None, watch=None, seed=0):
    """Run `solve(block, team, settings)` on all. `watch(teams)` is called between passes."""
    members = linked(blocks, solved)
    secrets = {name: Secret(f"{seed} {name}".encode()) for name in blocks}
    teams = {name: Team(name, members, max_rounds, secrets[name]) for name in blocks}
    programs = {name: solve(blocks[name], teams[name], settings) for name in blocks}
    mail, waits, outcomes, bytes_sent = defaultdict(deque), dict.fromkeys(blocks), {}, 0
    while len(outcomes) < len(blocks):
        moved = False
        for name, program in programs.items():
            while name not in outcomes and (waits[name] is None or mail[name, waits[name][0]]):
                moved, payload = True, None
                if waits[name]:
                    topic, payload = mail[name, waits[name][0]].popleft()
                    assert topic == waits[name][1], "read in another order than sent"
                try:
                    waits[name] = program.send(payload)
                except StopIteration as stop:
                    outcomes[name] = stop.value
                for to, topic, payload in teams[name].outbox:
                    assert to in members[name].neighbours
                    mail[to, name].append((topic, payload))
                    bytes_sent += len(payload)
                teams[name].outbox.clear()
        assert moved, f"deadlock: {waits}"
        if watch:
            watch(teams)
    assert not any(mail.values()), "something was sent and never read"
    return Run(blocks, teams, outcomes, bytes_sent)
