"""The general linear model under noise of any spectrum.

The effect is the least-squares one after whitening by the spectrum that the voxels share, so it is one linear
function of the data, and unbiased whatever that spectrum is. Its variance comes from each voxel's own residuals.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from varsfusi.analysis.run import noise
from varsfusi.analysis.run.ar1_glm import Estimates, design_basis, uncorrelated

_CHUNK_VALUES = 1 << 20
_CHUNK_IMAGES = 256
_POOLED_VOXELS = 2000
_RESPONDING_T = 6.0


def _transform(values: np.ndarray) -> np.ndarray:
    return fft.dct(values, axis=0, norm="ortho")


def _left(basis: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The share of each bin's noise that is in the residuals: neither left out, nor taken up by the fit."""
    return np.clip(kept.mean() - np.sum(basis**2, axis=1), 0, None)


def _shared_spectrum(
    values: np.ndarray, basis: np.ndarray, to_effects: np.ndarray, kept: np.ndarray
) -> noise.Spectrum | None:
    """None if the model fits every voxel exactly."""
    changing = np.flatnonzero(np.ptp(values[np.flatnonzero(kept)[:64]], axis=0) > 0)
    changing = changing if len(changing) else np.arange(values.shape[1])
    residuals = values[:, changing[:: -(-len(changing) // _POOLED_VOXELS)]].astype(float)
    residuals[~kept] = 0
    peaks, weights = np.maximum(residuals.max(0), -residuals.min(0)), basis.T @ residuals
    for start in range(0, len(residuals), _CHUNK_IMAGES):  # in place, since a long run's sample is large
        part = slice(start, start + _CHUNK_IMAGES)
        residuals[part] -= basis[part] @ weights
    deviations = np.sqrt(np.einsum("tv,tv->v", residuals, residuals) / kept.sum())
    if not (noisy := deviations > 1e-7 * peaks).any():
        return None
    # What the regressors miss of a strong response would pass for noise in every voxel.
    errors = np.outer(np.linalg.norm(to_effects, axis=1), deviations[noisy])
    t = np.abs(to_effects @ weights[:, noisy] / errors).max(0)
    quiet = t <= max(_RESPONDING_T, 3 * np.median(t))
    residuals = residuals[:, np.flatnonzero(noisy)[quiet]]
    coefficients = fft.dct(residuals, axis=0, norm="ortho", overwrite_x=True)
    return noise.shared_spectrum(coefficients, _left(_transform(basis), kept))


def _chunks(values: np.ndarray, kept: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    step = max(1, _CHUNK_VALUES // len(values))
    for start in range(0, values.shape[1], step):
        part = slice(start, start + step)
        centred = values[:, part] - values[kept.argmax(), part]  # a large mean would cost digits
        centred[~kept] = 0
        yield part, _transform(centred)


def fit_spectral_glm(
    values: np.ndarray,
    regressors: np.ndarray,
    confounds: np.ndarray,
    kept: np.ndarray | None = None,
    contrasts: np.ndarray | None = None,
    joint: bool = False,
) -> Estimates:
    """As `fit_ar1_glm`. The degrees of freedom are those of the noise's estimate near the task's frequencies."""
    kept = np.ones(len(values), bool) if kept is None else kept
    plain, to_effects = design_basis(regressors, confounds, kept)
    most_freedom, bands = int(kept.sum()) - plain.shape[1], noise.bands(len(values))
    spectrum = _shared_spectrum(values, plain, to_effects, kept)
    spectrum = spectrum or noise.Spectrum(np.ones(len(values)), np.zeros((bands.shape[1],) * 2))

    whitening = spectrum.power[:, None] ** -0.5
    basis, upper = np.linalg.qr(_transform(plain) * whitening)
    rows = (to_effects if contrasts is None else contrasts @ to_effects) @ np.linalg.inv(upper)
    rows = uncorrelated(rows, np.eye(len(upper))) if joint else rows
    estimators = rows @ basis.T  # from whitened coefficients to effects
    gains, left = np.sum(estimators**2, axis=1), _left(basis, kept)
    energies = estimators**2 / gains[:, None]
    if joint:  # an F test has one level of noise
        energies[:] = energies.mean(0)
    near = np.array([noise.nearness(energy, bands) for energy in energies])
    far = np.maximum(1 - 5 * near / near.max(1, keepdims=True), 1e-3) / (np.arange(len(left)) + 3)
    means = np.concatenate([near, far]) / (np.concatenate([near, far]) @ left)[:, None]

    effect, levels = np.empty((len(gains), values.shape[1])), np.empty((len(means), values.shape[1]))
    whitening, estimators, basis, means = (
        item.astype(values.dtype) for item in (whitening, estimators, basis, means)
    )
    for part, coefficients in _chunks(values, kept):
        coefficients *= whitening
        effect[:, part] = estimators @ coefficients
        coefficients -= basis @ (basis.T @ coefficients)
        levels[:, part] = means @ np.square(coefficients, out=coefficients)

    variance, live, freedoms = np.zeros_like(effect), (levels > 0).all(0), []
    for row, (gain, energy) in enumerate(zip(gains, energies, strict=True)):
        voxel_freedom = noise.freedom_of(near[row], left)
        level, freedom = noise.moderated(levels[row, live], levels[len(gains) + row, live], voxel_freedom)
        variance[row, live] = gain * level
        shared_variance = (energy @ bands) @ spectrum.covariance @ (energy @ bands)
        freedoms.append(1 / (1 / freedom + shared_variance / 2))
    autocorrelation = np.average(np.cos(np.pi * np.arange(len(left)) / len(left)), weights=spectrum.power)
    freedom = int(np.clip(min(freedoms), 2, most_freedom))
    return Estimates(effect, variance, freedom, np.full(values.shape[1], autocorrelation))
