"""Independent vector analysis, from its published costs.

With y[n] the n-th sources of all K slices, and W[k] a slice's demixing matrix, both methods minimise

    sum_n ( E g(y[n]' S[n]^-1 y[n]) + log det(S[n]) / 2 ) - sum_k log |det W[k]|

over W and the scatter matrices S. IVA-G (Anderson, Adali and Li, 2012) has g(q) = q / 2, so it needs only
covariances. IVA-L-SOS (Bhinge, Mowakeaa, Calhoun and Adali, 2019) has g(q) = sqrt((K + 1) q).

Each step is W[k] <- (I + E[k]) W[k]. Near independence the Hessian couples E[:, n, m] only with E[:, m, n], so
Newton's step is one small system for each pair of components.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_ITERATIONS = 100
_SETTLED = 1e-6  # the cost's gain in a step
_LEAST_CURVATURE = 1e-3
_HALVINGS = 10
_RIDGE = 1e-6  # slices may be copies of each other


class _Local(NamedTuple):
    """The cost around the present matrices."""

    gradient: np.ndarray
    """(slices, components, components), by E."""
    curvature: np.ndarray
    """(components, slices, slices): the mean second derivative of each source vector's term."""
    covariances: np.ndarray
    """(components, slices, slices), of each source vector."""
    cost_after: Callable[[np.ndarray], float]
    """From I + E to the cost, up to a constant."""


def _newton_step(local: _Local) -> np.ndarray:
    slices, count, _ = local.gradient.shape
    first, second = np.triu_indices(count, 1)
    hessian: np.ndarray = np.tile(np.kron([[0.0, 1], [1, 0]], np.eye(slices)), (len(first), 1, 1))
    hessian[:, :slices, :slices] = local.curvature[first] * local.covariances[second]
    hessian[:, slices:, slices:] = local.curvature[second] * local.covariances[first]
    gradient = np.concatenate([local.gradient[:, first, second], local.gradient[:, second, first]]).T
    values, vectors = np.linalg.eigh(hessian)
    along = np.einsum("pij,pi->pj", vectors, gradient) / np.abs(values).clip(_LEAST_CURVATURE)
    solution = -np.einsum("pij,pj->ip", vectors, along)
    step = np.zeros_like(local.gradient)
    step[:, first, second], step[:, second, first] = solution[:slices], solution[slices:]
    # Far from independence, a pair's step must not turn it by much more than an eighth of a circle.
    return step / np.maximum(1, 2 * np.maximum(np.abs(step), np.abs(step.mT)).max(0))


def _descend(matrices: np.ndarray, around: Callable[[np.ndarray], _Local]) -> np.ndarray:
    identity = np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape)
    for _ in range(_ITERATIONS):
        matrices = matrices / np.linalg.norm(matrices, axis=-1, keepdims=True)
        local = around(matrices)
        step = _newton_step(local)
        cost = local.cost_after(identity)
        for _ in range(_HALVINGS):
            if (gain := cost - local.cost_after(identity + step)) > 0:
                matrices = (identity + step) @ matrices
                break
            step /= 2
        if not gain > _SETTLED:
            break
    return matrices / np.linalg.norm(matrices, axis=-1, keepdims=True)


def _log_determinants(matrices: np.ndarray) -> float:
    return float(np.linalg.slogdet(matrices)[1].sum())


def cross_covariances(data: np.ndarray) -> np.ndarray:
    """(slices, slices, components, components), of whitened data (slices, components, pixels)."""
    slices, count, pixels = data.shape
    flat = data.reshape(-1, pixels)
    covariance = flat @ flat.T / pixels + _RIDGE * np.eye(len(flat))
    return covariance.reshape(slices, count, slices, count).swapaxes(1, 2)


def iva_g(covariances: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Demixing matrices (slices, components, components), from `cross_covariances` and those to start at."""

    def around(matrices: np.ndarray) -> _Local:
        sources = matrices[:, None] @ covariances @ matrices.mT[None]
        within = np.einsum("klnn->nkl", sources)
        precisions = np.linalg.inv(within)

        def cost_after(update: np.ndarray) -> float:
            moved = np.einsum("klnm,lnm->nkl", update[:, None] @ sources, update)
            return _log_determinants(moved) / 2 - _log_determinants(update)

        return _Local(np.einsum("nkl,lknm->knm", precisions, sources), precisions, within, cost_after)

    return _descend(start, around)


def iva_l_sos(data: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The same from whitened data (slices, components, pixels). Each step also refits the scatter matrices."""
    slices, _, pixels = data.shape
    data = data.astype(np.float32)
    ridge = _RIDGE * np.eye(slices)
    weights = np.ones((data.shape[1], 1, pixels), np.float32)

    def radii(vectors: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        return np.sqrt(np.einsum("nkv,nkv->nv", vectors, pulls).clip(1e-6))[:, None]

    def around(matrices: np.ndarray) -> _Local:
        sources = matrices.astype(np.float32) @ data
        vectors = sources.swapaxes(0, 1)
        precisions = np.linalg.inv((weights * vectors) @ vectors.mT / pixels + ridge).astype(np.float32)
        pulls = precisions @ vectors
        radius = radii(vectors, pulls)
        weights[:] = np.sqrt(slices + 1) / radius
        scores = weights * pulls
        curvature = weights.mean(-1, keepdims=True) * precisions - (scores / radius**2) @ pulls.mT / pixels

        def cost_after(update: np.ndarray) -> float:
            moved = (update.astype(np.float32) @ sources).swapaxes(0, 1)
            spread = radii(moved, precisions @ moved).mean(-1, dtype=float).sum()
            return float(np.sqrt(slices + 1) * spread) - _log_determinants(update)

        gradient = (scores.swapaxes(0, 1) @ sources.mT).astype(float) / pixels
        return _Local(gradient, curvature.astype(float), vectors @ vectors.mT / pixels + ridge, cost_after)

    return _descend(start, around)
