"""One robot's estimate, written as a folder of results."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from agent.formats import gtsam_keys
from agent.formats.dataset import Dataset
from agent.results.folder import DenseFiles, id_stamps, write_results
from agent.results.slipped import slipped_mask
from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.errors import CoveyError
from protocol.graph.factors.relative_pose import RelativePoses
from protocol.graph.keys import name_order
from protocol.graph.team_graph import TeamGraph
from protocol.team.status import Estimate, MapMeasurement, MapPose, Variable


def write_estimate(
    folder: Path,
    estimate: Estimate,
    slipped: Iterable[tuple[int, int]] = (),
    dense: DenseFiles | None = None,
) -> list[Path]:
    """Its keyframes, its neighbours' separators, and the measurements among them."""
    check_has_keyframes(estimate)
    known = {
        (robot, item.id): item
        for robot, items in {**estimate.separators, estimate.robot: estimate.keyframes}.items()
        for item in items
        if item.id >= 0
    }
    robots = tuple(sorted({robot for robot, _ in known}, key=name_order))
    ids = team_ids(robots, list(known))
    variables = sorted(known, key=ids.__getitem__)
    among = [item for item in estimate.measurements if item.source in ids and item.target in ids]
    used = [item for item in among if item.verdict != "waiting"]
    graph = TeamGraph(
        robots,
        np.array([ids[variable] for variable in variables], np.int64),
        np.array([robots.index(robot) for robot, _ in variables], np.int64),
        measurement_table(used, ids),
        estimate.planar,
    )
    keyframes = [known[variable] for variable in variables]
    dataset = Dataset(graph, graph.owner[graph.by_row.source], _stamps(keyframes))
    poses = pose.from_xyz_xyzw([item.pose for item in keyframes])
    rejected = np.array([item.verdict == "rejected" for item in used], np.bool_)
    own = {index: key for (robot, index), key in ids.items() if robot == estimate.robot}
    steps = [
        (own[source], own[target]) for source, target in slipped if {source, target} <= own.keys()
    ]
    kept = ~rejected & ~slipped_mask(graph.measurements, steps)
    report = {
        "robot": estimate.robot,
        "frame": estimate.frame,
        "cost": graph.costs(poses)[kept].sum(),
        "slipped": steps,
        "unplaced": estimate.unplaced,
    }
    return write_results(
        folder, dataset, poses, rejected, report, estimate.objects, [estimate.robot], dense
    )


def check_has_keyframes(estimate: Estimate) -> None:
    if not estimate.keyframes:
        raise CoveyError(f"{estimate.robot} has no keyframes yet, so there is nothing to export")


def team_ids(robots: tuple[str, ...], variables: list[Variable]) -> dict[Variable, int]:
    """Ids as they are, unless two robots use the same: then GTSAM keys, or a plain count."""
    ids = [index for _, index in variables]
    if len(set(ids)) == len(ids):
        return dict(zip(variables, ids, strict=True))
    if len(robots) > len(gtsam_keys.LETTERS) or max(ids) > gtsam_keys.MAX_INDEX:
        return {variable: number for number, variable in enumerate(sorted(variables))}
    owner = np.array([robots.index(robot) for robot, _ in variables])
    return dict(zip(variables, gtsam_keys.make_keys(owner, np.array(ids)).tolist(), strict=True))


def measurement_table(items: list[MapMeasurement], ids: Mapping[Variable, int]) -> RelativePoses:
    return RelativePoses(
        np.array([ids[item.source] for item in items], np.int64),
        np.array([ids[item.target] for item in items], np.int64),
        pose.from_xyz_xyzw(np.reshape([item.pose for item in items], (-1, 7))),
        np.array([item.kappa for item in items]),
        np.array([item.tau for item in items]),
        np.array([item.verdict == "trusted" for item in items], np.bool_),
    )


def _stamps(keyframes: list[MapPose]) -> Floats:
    stamps = np.array([item.stamp for item in keyframes], np.float64)  # None becomes NaN.
    return np.where(np.isnan(stamps), id_stamps(np.array([item.id for item in keyframes])), stamps)
