"""The general linear model under noise of any spectrum.

The effect is the least-squares one after whitening by the spectrum that the voxels share, so it is one linear
function of the data. Frequencies that a filter has emptied are left out. The variance comes from each voxel's own
residuals.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, linalg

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
    peaks = np.maximum(residuals.max(0), -residuals.min(0))
    weights = basis.T @ residuals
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
    spectra = _transform(basis)
    task = spectra[:, -len(to_effects) :]  # the basis ends with what the regressors add to the confounds
    return noise.shared_spectrum(coefficients, _left(spectra, kept), np.sum(task**2, axis=1))


def _chunks(values: np.ndarray, kept: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    step = max(1, _CHUNK_VALUES // len(values))
    for start in range(0, values.shape[1], step):
        part = slice(start, start + step)
        centred = values[:, part] - values[kept.argmax(), part]  # a large mean would cost digits
        centred[~kept] = 0
        yield part, _transform(centred)


def _slopes(regressors: np.ndarray, kept: np.ndarray, whitening: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Whitened, orthonormal columns beyond the `basis`, for what a response that is early or late leaves behind."""
    slopes = _transform(np.gradient(regressors, axis=0) * kept[:, None]) * whitening
    slopes /= np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
    vectors, sizes, _ = linalg.svd(slopes - basis @ (basis.T @ slopes), full_matrices=False)
    return vectors[:, sizes > 0.1]


def whitened_fit(
    values: np.ndarray,
    regressors: np.ndarray,
    confounds: np.ndarray,
    kept: np.ndarray,
    contrasts: np.ndarray | None = None,
    joint: bool = False,
) -> tuple[Estimates, np.ndarray]:
    """As `fit_spectral_glm`, and the whitening (bins, 1) of the cosine transform."""
    plain, to_effects = design_basis(regressors, confounds, kept)
    most_freedom = int(kept.sum()) - plain.shape[1]
    bands = noise.bands(len(values))
    spectrum = _shared_spectrum(values, plain, to_effects, kept)
    white = np.ones(len(values))
    spectrum = spectrum or noise.Spectrum(white, np.zeros((bands.shape[1],) * 2), white)

    whitening = spectrum.weights[:, None] ** 0.5
    expected = spectrum.power * spectrum.weights
    basis, upper = np.linalg.qr(_transform(plain) * whitening)
    rows = (to_effects if contrasts is None else contrasts @ to_effects) @ np.linalg.inv(upper)
    rows = uncorrelated(rows, basis.T @ (expected[:, None] * basis)) if joint else rows
    estimators = rows @ basis.T  # from whitened coefficients to effects
    gains = estimators**2 @ expected
    left = _left(basis, kept)
    energies = estimators**2 * expected / gains[:, None]
    if joint:  # an F test has one level of noise
        energies[:] = energies.mean(0)
    near = np.array([noise.nearness(energy, bands) for energy in energies])
    far = noise.farness(near)
    narrow, flanks = noise.narrow_and_flanks(energies, near)
    slopes = _slopes(regressors, kept, whitening, basis)
    narrow_left = np.maximum(left - np.sum(slopes**2, axis=1), 1e-3)
    means = np.concatenate([near, far, flanks])
    means /= (means @ (left * expected))[:, None]
    narrow /= (narrow @ (narrow_left * expected))[:, None]
    reach = np.flatnonzero((narrow > 1e-3 * narrow.max(1, keepdims=True)).any(0))[-1] + 1

    effect, narrow_levels = np.empty((2, len(gains), values.shape[1]))
    levels = np.empty((len(means), values.shape[1]))
    scales, estimators, basis, slopes, means, narrow = (
        item.astype(values.dtype) for item in (whitening, estimators, basis, slopes, means, narrow)
    )
    for part, coefficients in _chunks(values, kept):
        coefficients *= scales
        effect[:, part] = estimators @ coefficients
        coefficients -= basis @ (basis.T @ coefficients)
        untimed = coefficients[:reach] - slopes[:reach] @ (slopes.T @ coefficients)
        narrow_levels[:, part] = narrow[:, :reach] @ np.square(untimed, out=untimed)
        levels[:, part] = means @ np.square(coefficients, out=coefficients)

    variance = np.zeros_like(effect)
    live = (levels > 0).all(0)
    freedoms = []
    near_levels, far_levels, flank_levels = np.split(levels[:, live], 3)
    for row, (gain, energy) in enumerate(zip(gains, energies, strict=True)):
        voxel_freedom = noise.freedom_of(near[row] * expected, left)
        level, freedom = noise.moderated(near_levels[row], far_levels[row], voxel_freedom)
        shared_variance = (energy @ bands) @ spectrum.covariance @ (energy @ bands)
        freedoms.append(1 / (1 / freedom + shared_variance / 2))
        own = (
            noise.freedom_of(narrow[row] * expected, narrow_left),
            noise.freedom_of(flanks[row] * expected, left),
        )
        level = noise.with_rhythms(level, narrow_levels[row, live], flank_levels[row], (freedoms[-1], *own))
        variance[row, live] = gain * level
    autocorrelation = np.average(np.cos(np.pi * np.arange(len(left)) / len(left)), weights=spectrum.power)
    freedom = int(np.clip(min(freedoms), 2, most_freedom))
    return Estimates(effect, variance, freedom, np.full(values.shape[1], autocorrelation)), whitening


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
    return whitened_fit(values, regressors, confounds, kept, contrasts, joint)[0]
