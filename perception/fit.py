"""The last word on a pose: which of its lookalikes it is, how sure that is, and if it stands."""

from dataclasses import dataclass

import numpy as np

from perception.evidence import weigh
from perception.mesh import moved
from perception.models import Model
from perception.scene import Scene, depth_tolerance
from perception.search import Region, refine
from perception.symmetries import angles_apart
from protocol.graph.arrays import Floats, Ints

CLOSE_CALL = 0.1
"""Poses whose merits differ by less than this share of the matched area are rivals."""
LEAST_SIGMA_ROTATION = np.radians(1.0)


@dataclass(frozen=True)
class Fit:
    model: Model
    camera_T_object: Floats
    score: float
    """From 0 to 1: how much of the model the image bears out, less what it contradicts."""
    merit: float
    sigma_rotation: float
    sigma_translation: float
    pixels: Ints
    """Those of the scene that it explains."""
    debug: dict

    @property
    def kappa(self) -> float:
        return 1 / (2 * self.sigma_rotation**2)

    @property
    def tau(self) -> float:
        return 1 / self.sigma_translation**2


def settle(scene: Scene, model: Model, region: Region, poses: Floats) -> Fit:
    """The fit from a search's poses, best first."""
    poses = np.concatenate([poses, poses[0] @ model.lookalikes])
    poses = refine(scene, model, poses, region.pixels[:300], np.geomspace(0.015, 0.005, 3))
    rough = weigh(scene, model, poses, 500)
    merits = rough.merit(region.box)
    close = merits >= merits.max() - 2.5 * CLOSE_CALL * rough.matched[merits.argmax()]
    poses = poses[close][_unlike(model, poses[close], merits[close])]

    # The object may reach past its region, and only its own pixels should pull now.
    evidence = weigh(scene, model, poses[:3], 2500)
    if len(own := np.unique(evidence.pixels[evidence.explains])):
        own = np.random.default_rng(0).permutation(own)[:1200]
        poses = refine(scene, model, poses, own, np.zeros(6))
    evidence = weigh(scene, model, poses, 6000 if len(poses) < 4 else 2500)
    merits = evidence.merit(region.box)
    scale = evidence.matched[merits.argmax()] + 1e-9
    rivals = np.flatnonzero(merits >= merits.max() - CLOSE_CALL * scale)
    # Between rivals, the surface itself is a finer guide than the outline and the box.
    fineness = (evidence.matched + 0.1 * merits)[rivals] / scale
    odds = np.exp((fineness - fineness.max()) / 0.02)
    odds /= odds.sum()
    best = rivals[(_distances(model, poses[rivals]) @ odds).argmin()]

    score = float(evidence.score(region.box)[best])
    noise = np.hypot(evidence.residual[best], depth_tolerance(poses[best, 2, 3]) / 2)
    sigma = noise / max(score, 0.1)
    turns = angles_apart(model.symmetry, poses[best], poses[rivals])
    shifts = np.linalg.norm(poses[rivals, :3, 3] - poses[best, :3, 3], axis=1)
    sigma_rotation = max(2 * sigma / model.shape.diameter, LEAST_SIGMA_ROTATION)
    explained = weigh(scene, model, poses[best, None], scene.depth.size)
    e = evidence
    return Fit(
        model,
        poses[best],
        score,
        float(merits[best]),
        float(np.sqrt(sigma_rotation**2 + odds @ turns**2)),
        float(np.sqrt(sigma**2 + odds @ shifts**2)),
        np.unique(explained.pixels[explained.explains]),
        {
            k: float(getattr(e, k)[best])
            for k in (
                "area",
                "matched",
                "seen_through",
                "mismatched",
                "hidden",
                "overrun",
                "sunk",
                "residual",
            )
        },
    )


def _distances(model: Model, poses: Floats) -> Floats:
    """Between each two poses, the mean distance that the model's points move, in diameters."""
    points = moved(poses, model.shape.points[:30])
    return np.asarray(
        np.linalg.norm(points - points[:, None], axis=-1).mean(axis=-1) / model.shape.diameter
    )


def _unlike(model: Model, poses: Floats, merits: Floats) -> list[int]:
    """Rows of the best poses that differ. A symmetry's twins count: no real one is exact."""
    distances, kept = _distances(model, poses), list[int]()
    for row in np.argsort(-merits):
        if (distances[row, kept] > 0.04).all():
            kept.append(row)
    return kept[:6]
