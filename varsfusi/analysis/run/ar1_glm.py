"""The general linear model, with an AR(1) coefficient for each voxel.

Whitening by `rho` makes every term of the normal equations a quadratic in `rho`. So one pass over the data
collects the coefficients, and nothing is ever whitened.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, signal

from varsfusi.errors import InputError
from varsfusi.signals.statistics import TMap, t_map

_RHOS = np.arange(-95, 100) / 100
_CHUNK_VALUES = 1 << 19
_FEWEST_FREEDOM = 3
_FEWEST_TO_POOL = 50


class InseparableError(InputError):
    """A regressor is a sum of the others."""


class Estimates(NamedTuple):
    effect: np.ndarray
    """(rows, voxels): a row per regressor, or per contrast."""
    variance: np.ndarray
    freedom: int
    rho: np.ndarray
    """(voxels,)."""

    @property
    def test(self) -> TMap:
        return t_map(self.effect, self.variance, self.freedom)


def _neighbours(values: np.ndarray) -> np.ndarray:
    """Each row's predecessor plus its successor."""
    return np.pad(values[:-1], ((1, 0), (0, 0))) + np.pad(values[1:], ((0, 1), (0, 0)))


def _expected_autocorrelation(basis: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The expected autocorrelation of least-squares residuals, for each true value in `_RHOS`.

    Fitting takes some of the slow noise with it.
    """
    near = _neighbours(basis) * kept[:, None]
    pairs = np.sum(kept[1:] & kept[:-1])
    found = []
    for rho in _RHOS[::6]:
        forward, backward = (
            signal.lfilter([1], [1, -rho], ordered, axis=0) for ordered in (basis, basis[::-1])
        )
        spread = forward + backward[::-1] - basis  # the noise's correlation matrix times the basis
        inner = basis.T @ spread
        lagged = pairs * rho - np.sum(near * spread) + np.sum((basis.T @ near) * inner) / 2
        found.append(lagged / (kept.sum() - np.trace(inner)))
    return np.maximum.accumulate(np.polynomial.Chebyshev.fit(_RHOS[::6], found, 12)(_RHOS))


def _steadied(rho: np.ndarray, freedom: int) -> np.ndarray:
    """Noise in a voxel's own estimate inflates t. So each moves towards the mean of all, by the share of their
    spread that is noise, and by at most two standard errors."""
    if len(rho) < _FEWEST_TO_POOL or not rho.std():
        return rho
    noise = (1 - rho.mean() ** 2) / freedom
    return rho - (min(1, noise / rho.var()) * (rho - rho.mean())).clip(-2 * noise**0.5, 2 * noise**0.5)


def design_basis(
    regressors: np.ndarray, confounds: np.ndarray, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns that span the design, and the matrix from weights on them to the regressors' effects."""
    others = confounds * kept[:, None]
    others = linalg.orth(others / np.maximum(np.linalg.norm(others, axis=0), 1e-300), 1e-7)
    design = np.column_stack([others, regressors * kept[:, None]])
    if kept.sum() - design.shape[1] < _FEWEST_FREEDOM:
        raise InputError(f"has {kept.sum()} usable images, too few for {design.shape[1]} regressors")
    basis, upper = np.linalg.qr(design)
    if (np.abs(np.diag(upper)) <= 1e-6 * np.linalg.norm(design, axis=0)).any():
        raise InseparableError(
            "a condition cannot be told from the others, the baseline or the confounds",
            "Check the events: each needs times of its own, and some time must be rest.",
        )
    return basis, np.linalg.inv(upper)[others.shape[1] :]


def uncorrelated(rows: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Combinations of independent `rows` whose estimates, from weights of this covariance, have unit covariance."""
    return np.linalg.solve(np.linalg.cholesky(rows @ covariance @ rows.T), rows)


def fit_ar1_glm(
    values: np.ndarray,
    regressors: np.ndarray,
    confounds: np.ndarray,
    kept: np.ndarray | None = None,
    ar1: bool = True,
    contrasts: np.ndarray | None = None,
    joint: bool = False,
) -> Estimates:
    """Fit (images, voxels). The confounds include the constant, and images that are not `kept` must be finite.

    Whitening starts anew after each image that is left out.

    Args:
        contrasts: (rows, regressors), the sums of effects to estimate. By default each effect is a row.
        joint: Turn the rows into uncorrelated ones that span the same, so that the mean of their squared t is F.
    """
    kept = np.ones(len(values), bool) if kept is None else kept
    basis, to_effects = design_basis(regressors, confounds, kept)
    to_effects = to_effects if contrasts is None else contrasts @ to_effects
    count = basis.shape[1]
    freedom = int(kept.sum()) - basis.shape[1]
    # The precision matrix is I - rho * (neighbours) + rho**2 * diag(ends + 1).
    ends = (_neighbours(kept[:, None] * 1.0)[:, 0] - 2) * kept
    edges = np.flatnonzero(ends)
    near = _neighbours(basis) * kept[:, None]
    single = basis.astype(values.dtype)
    probes = np.column_stack([near, ends[:, None] * basis]).astype(values.dtype)
    weights = np.empty((count, values.shape[1]))
    moments = np.zeros((2 * count + 3, values.shape[1]))
    step = max(1, _CHUNK_VALUES // len(values))
    for start in range(0, values.shape[1], step):
        part = slice(start, start + step)
        residuals = values[:, part] - values[kept.argmax(), part]  # a large mean would cost digits
        weights[:, part] = fitted = single.T @ residuals
        residuals -= single @ fitted
        residuals[~kept] = 0
        moments[0, part] = np.einsum("tv,tv->v", residuals, residuals)
        if ar1:
            moments[1, part] = np.einsum("tv,tv->v", residuals[1:], residuals[:-1])
            moments[2, part] = ends[edges] @ residuals[edges] ** 2
            moments[3:, part] = probes.T @ residuals
    total, lagged, at_ends = moments[:3]
    with_near, with_ends = np.split(moments[3:], 2)
    rho = np.zeros(len(total))
    if ar1:
        live = total > 0
        estimates = np.interp(lagged[live] / total[live], _expected_autocorrelation(basis, kept), _RHOS)
        rho[live] = _steadied(estimates, freedom).round(2)
    effect, variance = np.empty((2, len(to_effects), len(total)))
    first = basis.T @ near
    second = np.eye(count) + basis.T @ (ends[:, None] * basis)
    for value in np.unique(rho):
        voxels = rho == value
        covariance = np.linalg.inv(np.eye(count) - value * first + value**2 * second)
        pull = value**2 * with_ends[:, voxels] - value * with_near[:, voxels]
        correction = covariance @ pull
        whitened_total = (
            total[voxels] - 2 * value * lagged[voxels] + value**2 * (total[voxels] + at_ends[voxels])
        )
        unexplained = (whitened_total - (pull * correction).sum(0)).clip(0)
        rows = uncorrelated(to_effects, covariance) if joint else to_effects
        effect[:, voxels] = rows @ (weights[:, voxels] + correction)
        variance[:, voxels] = np.outer(np.diag(rows @ covariance @ rows.T), unexplained / freedom)
    return Estimates(effect, variance, freedom, rho)
