"""A sparse graph over a few poses that is about as stiff as their dense marginal.

It starts from the tree of Chow and Liu (1968), adds edges where that is softest, and fits their
information to the least Kullback-Leibler divergence, as Vallve et al. (2018) do by other steps.
All errors are twists in one frame, so an edge's error is the difference of its ends'.
"""

import numpy as np

from protocol.graph.arrays import Floats, Ints, Mask
from protocol.solver.local.components import spanning_forest

_SOFT = 1.5
"""A pair gets an edge if its variances, as shares of the true ones, exceed 1 by this in sum."""
_FAVOUR = 2.0
"""An edge that was published wins against one this much better, since it need not be sent."""
_FITS = 6
"""Steps of the fit. Further ones save no round on the benchmarks."""
_LEAST_SHARE = 0.02
"""Of a pair's true information, that its edge has in every direction: it stays well conditioned."""
_ROUNDING = 1e-13
"""Of the variances that a pair's covariance is the difference of."""


def sparsify(covariance: Floats, favoured: Mask) -> tuple[Ints, Ints, Floats]:
    """The ends and the information of each edge, with the source before the target.

    `covariance` is (poses, size, poses, size), with the first pose held. `favoured` is a matrix.
    """
    count, size = covariance.shape[:2]
    source, target = np.triu_indices(count, 1)
    favour = np.where(favoured[source, target], _FAVOUR, 1.0)
    whiten = _inverse_roots(covariance, source, target)
    chosen = _tree(source, target, -np.linalg.slogdet(whiten)[1] - np.log(favour))
    # An edge's information is kept as a share of its pair's, between the two whitenings.
    shares = np.tile(np.eye(size), (len(chosen), 1, 1))
    if count > 2:
        chosen, shares = _add_edges(source, target, whiten, favour, chosen, shares)
    ends, whiten = (source[chosen], target[chosen]), whiten[chosen]
    for _ in range(_FITS if len(chosen) >= count else 0):
        # The multiplicative update: its fixed point has each edge's covariance equal to the truth.
        fitted = _covariance(count, *ends, whiten.mT @ shares @ whiten)
        values, vectors = np.linalg.eigh(whiten @ _relative(fitted, *ends) @ whiten.mT)
        root = _composed(vectors, np.sqrt(values.clip(_LEAST_SHARE)))
        shares = root @ shares @ root
    values, vectors = np.linalg.eigh(shares)
    return *ends, whiten.mT @ _composed(vectors, values.clip(_LEAST_SHARE)) @ whiten


def laplacian(count: int, source: Ints, target: Ints, information: Floats) -> Floats:
    """The edges' information matrix, dense, with the first pose held."""
    size = information.shape[1]
    blocks = np.zeros((count, count, size, size))
    for one, other in (source, target), (target, source):
        np.add.at(blocks, (one, one), information)
        np.add.at(blocks, (one, other), -information)
    return blocks[1:, 1:].transpose(0, 2, 1, 3).reshape((count - 1) * size, -1)


def with_held_pose(covariance: Floats, size: int) -> Floats:
    """A matrix over all poses but the first, in the shape that `sparsify` takes."""
    count = len(covariance) // size + 1
    padded = np.zeros((count * size, count * size))
    padded[size:, size:] = covariance
    return padded.reshape(count, size, count, size)


def _add_edges(
    source: Ints, target: Ints, whiten: Floats, favour: Floats, chosen: Ints, shares: Floats
) -> tuple[Ints, Floats]:
    """Up to one more for each pose. Each gives its pair the information that the others do not."""
    count, size = len(chosen) + 1, whiten.shape[1]
    exact = whiten.mT @ whiten
    fitted = _covariance(count, source[chosen], target[chosen], exact[chosen])
    softness = np.einsum("nij,nij->n", exact, _relative(fitted, source, target)) - size
    for _ in range(count):
        softness[chosen] = 0.0
        if (softness * favour)[pair := int(np.argmax(softness * favour))] < _SOFT:
            break
        across = (fitted[:, :, target[pair]] - fitted[:, :, source[pair]]) @ whiten[pair].T
        values, vectors = np.linalg.eigh(
            whiten[pair] @ (across[target[pair]] - across[source[pair]])
        )
        share = np.maximum(1 - 1 / values.clip(1.0), _LEAST_SHARE)
        # Woodbury's identity, in the basis in which the pair's covariance is diagonal.
        gain = across @ (vectors / np.sqrt(1 / share + values.clip(0.0)))
        flat = gain.reshape(-1, size)
        fitted -= (flat @ flat.T).reshape(fitted.shape)
        moved = whiten @ (gain[target] - gain[source])
        softness -= np.einsum("nij,nij->n", moved, moved)
        chosen = np.append(chosen, pair)
        shares = np.concatenate([shares, [(vectors * share) @ vectors.T]])
    return chosen, shares


def _tree(source: Ints, target: Ints, lengths: Floats) -> Ints:
    """The pairs of the minimum spanning tree."""
    order, count = np.argsort(lengths, kind="stable"), target[-1] + 1
    if count <= 3:
        return order[: int(count) - 1]
    return order[spanning_forest(int(count), source[order], target[order])]


def _inverse_roots(covariance: Floats, source: Ints, target: Ints) -> Floats:
    """For each pair, W with W'W its information."""
    own = np.einsum("aiai->ai", covariance)
    scale = np.sqrt(np.abs(own[source] + own[target]))
    scaled = _relative(covariance, source, target) / (scale[:, :, None] * scale[:, None])
    values, vectors = np.linalg.eigh(scaled)
    return np.asarray(vectors.mT / np.sqrt(values.clip(_ROUNDING))[..., None] / scale[:, None])


def _covariance(count: int, source: Ints, target: Ints, information: Floats) -> Floats:
    matrix = laplacian(count, source, target, information)
    return with_held_pose(np.asarray(np.linalg.inv(matrix)), information.shape[1])


def _relative(covariance: Floats, source: Ints, target: Ints) -> Floats:
    cross = covariance[source, :, target]
    return np.asarray(
        covariance[source, :, source] + covariance[target, :, target] - cross - cross.mT
    )


def _composed(vectors: Floats, values: Floats) -> Floats:
    return np.asarray((vectors * values[:, None]) @ vectors.mT)
