"""Which robot owns each keyframe of an input, and what the robots are called."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from agent.formats import gtsam_keys
from agent.formats.part import Part
from protocol.graph.arrays import Ints, Mask
from protocol.graph.errors import BadInput
from protocol.graph.keys import name_order


@dataclass(frozen=True)
class Owners:
    robots: tuple[str, ...]
    ids: Ints
    owner: Ints
    """For each id, an index in `robots`."""
    author: Ints
    """For each part, the robot whose own it is, or -1."""


def all_ids(parts: Sequence[Part]) -> Ints:
    columns = [(p.vertices, p.measurements.source, p.measurements.target) for p in parts]
    # By sorting: np.unique hashes, which is slower on a million ids.
    ids = np.sort(np.concatenate([ids for three in columns for ids in three]))
    return np.asarray(ids[np.diff(ids, prepend=-1) != 0])


def cut(ids: Ints, count: int) -> Owners:
    """Equal runs of sorted ids; the last takes the rest."""
    owner = np.minimum(np.arange(len(ids)) // (len(ids) // count), count - 1)
    return Owners(tuple(f"r{index}" for index in range(count)), ids, owner, np.array([-1]))


def by_letter(ids: Ints, parts: Sequence[Part], labels: Sequence[str], numbered: bool) -> Owners:
    """One robot for each letter of GTSAM keys, named after the part that is its own, if one is."""
    codes, owner = np.unique(ids >> gtsam_keys.INDEX_BITS, return_inverse=True)
    names = [_letter_name(code, numbered) for code in codes.tolist()]
    inner = np.array([_inner_counts(part, codes) for part in parts])
    author = np.full(len(parts), -1)
    homes = np.where(inner.max(axis=0) > 0, inner.argmax(axis=0), -1).tolist()
    for robot, home in enumerate(homes):
        if home >= 0 and homes.count(home) == 1 and len(parts) > 1:
            names[robot], author[home] = labels[home], robot
    return named(names, ids, owner, author)


def _letter_name(code: int, numbered: bool) -> str:
    if numbered:
        return f"r{gtsam_keys.LETTERS.tolist().index(code)}"
    return chr(code) if chr(code).isalpha() else f"r{code}"


def _inner_counts(part: Part, codes: Ints) -> Ints:
    """For each letter, the part's vertices of it and measurements within it."""
    source = part.measurements.source >> gtsam_keys.INDEX_BITS
    within = source[source == part.measurements.target >> gtsam_keys.INDEX_BITS]
    letters = np.concatenate([within, part.vertices >> gtsam_keys.INDEX_BITS])
    return np.bincount(np.searchsorted(codes, letters), minlength=len(codes))


def by_part(ids: Ints, parts: Sequence[Part], labels: Sequence[str]) -> Owners:
    """An id belongs to the part that declares it, or else chains it, or else names it most."""
    best, home = np.zeros(len(ids), np.int64), np.zeros(len(ids), np.int64)
    for index, part in enumerate(parts):
        ends = np.searchsorted(ids, [part.measurements.source, part.measurements.target])
        claim = np.bincount(ends.ravel(), minlength=len(ids))
        steps = _steps(ids, part)
        claim += (steps.astype(np.int64) + np.roll(steps, 1)) << 32
        claim[np.searchsorted(ids, part.vertices)] += 1 << 40
        home[claim > best] = index
        best = np.maximum(best, claim)
    homes, owner = np.unique(home, return_inverse=True)
    author = np.full(len(parts), -1)
    author[homes] = np.arange(len(homes))
    return named([labels[index] for index in homes], ids, owner, author)


def _steps(ids: Ints, part: Part) -> Mask:
    """For each id, whether the part has a measurement between it and the next."""
    ends = np.searchsorted(ids, [part.measurements.source, part.measurements.target])
    steps = np.zeros(len(ids), np.bool_)
    steps[ends.min(axis=0)[np.abs(ends[0] - ends[1]) == 1]] = True
    return steps


def number_alike(ids: Ints, parts: Sequence[Part]) -> bool:
    """Whether parts use the same ids for different keyframes, as when each counts from 0."""
    steps = [_steps(ids, part) for part in parts]
    shared = np.sum(steps, axis=0) > 1
    # Two robots that share one numbering have at most the step between them in common.
    return sum(2 * (own & shared).sum() > own.sum() for own in steps) > 1


def with_keys(parts: Sequence[Part]) -> list[Part]:
    """The parts with their ids made distinct, as GTSAM keys of a letter each."""
    if len(parts) > len(gtsam_keys.LETTERS) or all_ids(parts)[-1] > gtsam_keys.MAX_INDEX:
        raise BadInput(
            f"{parts[0].path.parent}: its files use the same ids; give each robot ids of its own"
        )
    return [
        replace(
            part,
            vertices=gtsam_keys.make_keys(robot, part.vertices),
            measurements=replace(
                part.measurements,
                source=gtsam_keys.make_keys(robot, part.measurements.source),
                target=gtsam_keys.make_keys(robot, part.measurements.target),
            ),
        )
        for robot, part in enumerate(parts)
    ]


def named(labels: Sequence[str], ids: Ints, owner: Ints, author: Ints) -> Owners:
    """Owners with valid names that differ in more than case, lowest first."""
    names: dict[int, str] = {}
    taken: set[str] = set()
    # Small letters first, so that robot 'a' keeps its name beside robot 'A'.
    for robot in sorted(range(len(labels)), key=lambda index: labels[index].swapcase()):
        name = stem = as_name(labels[robot]) or f"r{robot}"
        copy = 1
        while name.lower() in taken:
            copy += 1
            name = f"{stem[:27]}-{copy}"
        names[robot] = name
        taken.add(name.lower())
    order = sorted(names, key=lambda robot: name_order(names[robot]))
    rank = np.append(np.argsort(order), -1)
    return Owners(tuple(names[robot] for robot in order), ids, rank[owner], rank[author])


def as_name(label: str) -> str:
    """A robot's name from a file's; empty if nothing of it can be kept."""
    plain = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", plain).strip("_-")
    return (f"r{int(name)}" if name.isdigit() else name)[:32]
