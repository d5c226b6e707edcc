"""From a frame to the objects in it."""

from collections.abc import Mapping, Sequence

import numpy as np

from perception.boxes import Detection
from perception.clusters import find_clusters
from perception.fit import Fit, settle
from perception.frame import Frame
from perception.models import Model
from perception.scene import Scene, scene_of
from perception.search import QUICK, THOROUGH, Region, search
from protocol.graph.arrays import Floats, Ints, Mask

MIN_SCORE_NAMED = 0.05
"""To pass verification, when a detector has said which object it is."""
MIN_SCORE_UNNAMED = 0.3
MAX_CLUSTERS = 40
SHORTLIST = 3
MAX_SHARED = 0.3
"""Of a fit's pixels, with better fits."""


def find_objects(
    frame: Frame, models: Mapping[str, Model], detections: Sequence[Detection] | None = None
) -> list[Fit]:
    """The verified objects: in the detections' boxes or, with None, in clusters of depth."""
    scene = scene_of(frame)
    if detections is None:
        return _one_for_each_surface(scene, _in_clusters(scene, models))
    fits = [fit for detection in detections for fit in _in_box(scene, models, detection)]
    return _one_for_each_surface(scene, fits)


def scale_doubt(
    frame: Frame, models: Mapping[str, Model], detections: Sequence[Detection]
) -> str | None:
    """A warning, if the boxes are far from their models' size at the depth that the frame gives."""
    ratios = []
    for detection in detections:
        left, top, right, bottom = (max(round(side), 0) for side in detection.box)
        depths = frame.depth[top:bottom, left:right]
        if len(detection.labels) == 1 and depths.any():
            size = max(depths.shape) * np.median(depths[depths > 0]) / frame.camera.fx
            ratios.append(size / models[detection.labels[0]].shape.diameter)
    if not ratios or 0.35 < (ratio := np.median(ratios)) < 1.4:
        return None
    return f"objects look {ratio:.2g} times their models' size: check the depth scale"


def _in_box(scene: Scene, models: Mapping[str, Model], detection: Detection) -> list[Fit]:
    box = (np.array(detection.box) - 0.5) / scene.stride
    left, top, right, bottom = np.maximum(np.ceil(box), 0).astype(int)
    inside = np.zeros(scene.depth.shape, np.bool_)
    inside[top:bottom, left:right] = True
    tries = [
        (model, _region(np.flatnonzero(inside & scene.foreground(model.shape.diameter)), box))
        for model in (models[label] for label in detection.labels)
    ]
    if len(tries) != 1:
        return _identify(scene, tries)
    fit = _fit(scene, *tries[0])
    return [fit] if fit and fit.score >= MIN_SCORE_NAMED else []


def _in_clusters(scene: Scene, models: Mapping[str, Model]) -> list[Fit]:
    fits: list[Fit] = []
    explained = np.zeros(scene.depth.size, np.bool_)
    for pixels, fitting in find_clusters(scene, models.values())[:MAX_CLUSTERS]:
        if explained[pixels].mean() < 0.5:
            region = _region(pixels)
            for fit in _identify(scene, [(model, region) for model in fitting]):
                fits.append(fit)
                explained[fit.pixels] |= fit.score > 0.55
    return fits


def _identify(scene: Scene, tries: list[tuple[Model, Region]]) -> list[Fit]:
    """Try each model quickly, and the most promising thoroughly."""
    promise = np.array(
        [
            search(scene, model, region, QUICK)[1].max(initial=0) / max(len(region.pixels), 1)
            for model, region in tries
        ]
    )
    shortlist = [
        tries[row]
        for row in np.argsort(-promise)[:SHORTLIST]
        if promise[row] > max(0.15, 0.6 * promise.max())
    ]
    fits = (_fit(scene, model, region) for model, region in shortlist)
    return [fit for fit in fits if fit and fit.score >= MIN_SCORE_UNNAMED]


def _fit(scene: Scene, model: Model, region: Region) -> Fit | None:
    poses, _ = search(scene, model, region, THOROUGH)
    return settle(scene, model, region, poses) if len(poses) else None


def _region(pixels: Ints, box: Floats | None = None) -> Region:
    return Region(np.random.default_rng(0).permutation(pixels), box)


def _one_for_each_surface(scene: Scene, fits: list[Fit]) -> list[Fit]:
    taken: Mask = np.zeros(scene.depth.size, np.bool_)
    kept = []
    for fit in sorted(fits, key=lambda fit: -fit.merit):
        if taken[fit.pixels].mean() < MAX_SHARED:
            taken[fit.pixels] = True
            kept.append(fit)
    return kept
