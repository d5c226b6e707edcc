"""What a depth image says for and against poses of a model, by rendering the model in each."""

from dataclasses import dataclass

import numpy as np

from perception.boxes import overlap
from perception.mesh import dot, moved, turned, unit
from perception.models import Model
from perception.scene import Scene, depth_tolerance
from protocol.graph import pose
from protocol.graph.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Evidence:
    """For each pose. Areas are in the scene's pixels."""

    area: Floats
    """Of the model's silhouette."""
    matched: Floats
    """Where the surface is where it should be, weighted by how well."""
    seen_through: Floats
    """Where the camera sees past the model."""
    mismatched: Floats
    """Where the surface is at the model's depth, and is not the model's."""
    hidden: Floats
    """Where something stands in front."""
    overrun: Floats
    """The share of the outline at which the surface carries on: a part of something larger."""
    sunk: Floats
    """Where the model is just under a plane that it should stand on."""
    residual: Floats
    """Root mean square over the matched surface, in metres."""
    box: Floats
    """Around what would be visible."""
    pixels: Ints
    """The flat index of each ray's pixel."""
    explains: Mask
    """For each ray."""

    def merit(self, box: Floats | None) -> Floats:
        """The area that a pose explains, less what speaks against it: to rank poses by."""
        against = 2 * (self.seen_through + self.sunk) + 0.5 * self.mismatched + 0.1 * self.hidden
        doubt = 0.7 * self.overrun + (0 if box is None else 1 - overlap(self.box, box))
        return self.matched * (1 - doubt) - against

    def score(self, box: Floats | None) -> Floats:
        """The merit for each pixel that could have borne the pose out, from 0 to 1."""
        return np.clip(self.merit(box) / (self.area - 0.5 * self.hidden + 1e-9), 0, 1)


def weigh(scene: Scene, model: Model, camera_T_object: Floats, rays: int) -> Evidence:
    """Render each pose with about `rays` rays."""
    rows, columns, stride = _windows(scene, model, camera_T_object, rays)
    height, width = scene.depth.shape
    inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    pixels = np.clip(rows, 0, height - 1) * width + np.clip(columns, 0, width - 1)
    directions = scene.camera.rays(columns, rows)
    object_T_camera = pose.inverse(camera_T_object)[:, None]
    hits = model.caster.cast(object_T_camera[..., None, :3, 3], turned(object_T_camera, directions))
    hit = np.isfinite(hits.distance)
    expected = np.where(hit, hits.distance, 0.0)
    expected_normal = turned(camera_T_object[:, None], hits.normal.astype(np.float64))

    depth = scene.depth.take(pixels) * inside
    points, normals = scene.oriented_points(pixels)
    known = hit & (depth > 0)
    foreground = scene.foreground(model.shape.diameter).take(pixels)
    tolerance = depth_tolerance(expected) + 0.004 * model.shape.diameter
    slant = np.maximum(-dot(expected_normal, directions), 0.4)
    error = (depth - expected) * slant / tolerance
    close = known & (np.abs(error) < 2)
    alike = np.clip((dot(expected_normal, normals) - 0.5) / 0.35, 0, 1) * (close & foreground)
    match = alike / (1 + error**2)
    through = known & ((scene.nearest_around.take(pixels) - expected) * slant > 1.5 * tolerance)
    hidden = known & (error < -2)
    under = (depth - expected) * dot(normals, directions)

    def area(weights: Floats | Mask) -> Floats:
        return np.asarray(weights.sum(axis=(1, 2)) * float(stride**2))

    outside = ~hit & (depth > 0) & foreground
    return Evidence(
        area=area(hit),
        matched=area(match),
        seen_through=area(through),
        mismatched=area((close & ~through) * (1 - alike)),
        hidden=area(hidden),
        overrun=_overrun(points, normals, tolerance, alike > 0.5, hit, outside, stride),
        sunk=area(hidden & ~foreground & (under < 0.15 * model.shape.diameter)),
        residual=np.sqrt(area(alike * (error * tolerance) ** 2) / (area(alike) + 1e-9)),
        box=_bounds(hit & inside & ~hidden, rows, columns, stride),
        pixels=pixels,
        explains=close & foreground,
    )


def _windows(
    scene: Scene, model: Model, camera_T_object: Floats, rays: int
) -> tuple[Ints, Ints, int]:
    """Rows and columns around each pose's silhouette, all on one lattice so that areas compare."""
    limit = np.array(scene.depth.shape[::-1])
    outline = np.stack(scene.camera.project(moved(camera_T_object, model.shape.points[:400])), -1)
    outline = np.clip(outline, -limit / 2, 1.5 * limit)
    low, size = outline.min(axis=1), np.ptp(outline, axis=1).max(axis=0)
    stride = max(1, round(float(np.sqrt(size.prod() / rays))))
    margin = 2 + _reach(stride)
    first = (low // stride).astype(np.int64) - margin
    across, down = (np.arange(count + 2 * margin + 1) for count in (size // stride).astype(int))
    rows, columns = first[:, 1, None, None] + down[:, None], first[:, 0, None, None] + across
    return rows * stride, columns * stride, stride


def _reach(stride: int) -> int:
    """Lattice steps that clear the blur at an edge."""
    return 3 if stride == 1 else 2 if stride < 4 else 1


def _overrun(
    points: Floats,
    normals: Floats,
    tolerance: Floats,
    matched: Mask,
    hit: Mask,
    outside: Mask,
    stride: int,
) -> Floats:
    """An object ends at a jump in depth or in a hollow crease, not on a flat or convex surface."""
    outline, carries_on = np.zeros(len(hit)), np.zeros(len(hit))
    count, height, width = hit.shape
    points, normals = points.reshape(-1, 3), normals.reshape(-1, 3)
    for step in (1, -1, width, -width):
        inner = np.flatnonzero(matched.ravel() & ~np.roll(hit, -step).ravel())
        outer = (inner + _reach(stride) * step) % hit.size
        inner = inner - step * matched.flat[inner - step]
        chord = points[outer] - points[inner]
        slack = tolerance.flat[inner]
        sideways = np.linalg.norm(
            points[outer] / (points[outer, 2:] + 1e-9) * points[inner, 2:] - points[inner], axis=1
        )
        near = np.linalg.norm(chord, axis=1) < 2.5 * sideways + slack
        hollow = dot(unit(chord), normals[inner] - normals[outer]) > 0.3
        level = (dot(chord, normals[inner]) < slack) & (dot(chord, normals[outer]) > -slack)
        owner = inner // (height * width)
        outline += np.bincount(owner, minlength=count)
        carries_on += np.bincount(owner, outside.flat[outer] & near & level & ~hollow, count)
    return carries_on / np.maximum(outline, 1)


def _bounds(visible: Mask, rows: Ints, columns: Ints, stride: int) -> Floats:
    sides = []
    for places, used in ((columns[:, 0], visible.any(axis=1)), (rows[..., 0], visible.any(axis=2))):
        low, high = np.where(used, places, 10**6).min(1), np.where(used, places, -1).max(1)
        sides.append((low - stride / 2, high + stride / 2))
    return np.stack([sides[0][0], sides[1][0], sides[0][1], sides[1][1]], axis=1)
