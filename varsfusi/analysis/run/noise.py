"""The noise of a run as a spectrum, with no assumed form.

Speckle is white, physiology is slow, and an aliased heartbeat is a peak, so no one coefficient describes them. The
spectrum that the voxels share is a smooth curve with room for peaks. Each voxel then has its own level near the
task's frequencies, drawn towards the others' as far as their spread is chance (Smyth, 2004).

Spectra are over the bins of the orthonormal cosine transform along time.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize, special, stats

_KNOTS_PER_OCTAVE = 3
_KNOT_OFFSET = 3  # bins; it keeps the lowest knots about a bin apart
_BEND = 0.12  # the usual second difference of log power from knot to knot
_PEAK_DEVIATIONS = 7.5
_LEAST_SCATTER = 0.01
_SCATTER_BINS = 41
_NEAR_KNOTS = 2.0  # how far from a regressor's frequencies a voxel's own noise counts
_FEWEST_TO_POOL = 50
_MAIN_ENERGY = 0.8  # of the task; whitening favours no frequency beyond this over those within
_EMPTIED = 0.1  # of the noise's floor; a frequency with less has been filtered out, response and all
_NARROW_BINS = 3.0
_RHYTHM_P = (0.025, 0.2)  # a voxel's, in a map with few rhythms and in one with many
_RHYTHM_SHARE = 0.6  # of the narrow bins, that a rhythm fills
_MATCHED_P = 0.005


def bands(bins: int) -> np.ndarray:
    """(bins, knots): overlapping triangles, evenly spaced in log frequency, that sum to 1."""
    octaves = np.log2(np.arange(bins) + _KNOT_OFFSET)
    count = max(3, round(_KNOTS_PER_OCTAVE * np.ptp(octaves)) + 1)
    places = (octaves - octaves[0]) / np.ptp(octaves) * (count - 1)
    return np.clip(1 - np.abs(places[:, None] - np.arange(count)), 0, None)


class Spectrum(NamedTuple):
    power: np.ndarray
    """(bins,), up to a factor."""
    covariance: np.ndarray
    """(knots, knots): of the curve's logarithm."""
    weights: np.ndarray
    """(bins,): what each deserves in a fit. It is 1 / power, except where there is suspiciously little."""


def _scatter(coefficients: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The relative variance of the mean periodogram: 2 if all voxels move as one, and 2 / voxels if none do."""
    energies = coefficients.shape[1] * power
    likeness = np.zeros(len(power))
    for lag in (1, 2, 3):
        products = np.einsum("kv,kv->k", coefficients[lag:], coefficients[:-lag]) ** 2
        products /= energies[lag:] * energies[:-lag]
        likeness += np.pad(products, (lag // 2, lag - lag // 2), mode="edge") / 3
    # Of a few shared modes, the likeness is that of one over their number.
    return np.clip(2 * ndimage.uniform_filter1d(likeness, _SCATTER_BINS, mode="reflect"), _LEAST_SCATTER, 2)


def _share_of_floor(power: np.ndarray, left: np.ndarray, energy: np.ndarray) -> tuple[np.ndarray, float]:
    """How much of the floor each bin's noise reaches, at most 1; and that floor.

    A low-pass filter empties the high frequencies of noise and response alike. Plain whitening would trust just
    those, and find no effect. The floor is the noise at the top of the task's main frequencies.
    """
    basis = bands(len(power))
    smooth = np.exp(basis @ np.log(np.maximum(power @ basis / np.maximum(left @ basis, 1e-3), 1e-12)))
    edge = int(np.searchsorted(np.cumsum(energy), _MAIN_ENERGY * energy.sum()))
    floor = float(smooth[edge // 3 : edge + 1].min())
    return np.where(np.arange(len(power)) > edge, np.minimum(smooth / floor, 1), 1), floor


def shared_spectrum(coefficients: np.ndarray, left: np.ndarray, energy: np.ndarray) -> Spectrum:
    """From residuals (bins, voxels), which it overwrites.

    `left` (bins,) is the share of each bin's noise that the fit has left in them, and `energy` the task's.
    """
    coefficients /= np.sqrt(np.einsum("kv,kv->v", coefficients, coefficients) / len(coefficients))
    power = np.maximum(np.einsum("kv,kv->k", coefficients, coefficients) / coefficients.shape[1], 1e-30)
    scatter = _scatter(coefficients, power)
    observed = np.maximum(power / np.maximum(left, 1e-3), 1e-12)
    share, floor = _share_of_floor(power, left, energy)
    passed = np.minimum(share / _EMPTIED, 1)
    observed += _EMPTIED * floor * (1 - passed)  # the curve cannot follow a filter's steep edge
    weights = np.where(left > 0.2 * left.max(), left / left.max() / scatter, 0)
    basis = bands(len(power))
    bends = np.diff(np.eye(basis.shape[1]), 2, axis=0) / _BEND
    penalty = bends.T @ bends + 1e-6 * np.eye(basis.shape[1])
    precision = basis.T @ (weights[:, None] * basis) + penalty
    limit = 1 + _PEAK_DEVIATIONS * np.sqrt(scatter)
    knots = np.zeros(basis.shape[1])
    for _ in range(40):  # Fisher scoring of the gamma likelihood
        ratios = np.minimum(observed / np.exp(basis @ knots), limit)
        knots += np.linalg.solve(precision, basis.T @ (weights * (ratios - 1)) - penalty @ knots).clip(-1, 1)
    curve = np.exp(basis @ knots)
    peaks = (observed > limit * curve) & (weights > 0)
    lifted = np.where(peaks, observed, curve)
    bounded = np.where(share < 1, np.maximum(lifted, floor), lifted)
    return Spectrum(passed * lifted, np.linalg.inv(precision), np.maximum(passed, 1e-3) / bounded)


def nearness(energy: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Weights (bins,) for the noise around the frequencies where a regressor has its `energy` (bins,)."""
    spread = ndimage.gaussian_filter1d(energy @ basis, _NEAR_KNOTS, mode="constant")
    return basis @ (spread / np.maximum(basis.sum(0), 1))


def farness(near: np.ndarray) -> np.ndarray:
    """Weights (rows, bins) for the noise at the frequencies that are not `near` (rows, bins)."""
    # A bin stops counting where its nearness reaches a fifth of the peak. The floor keeps the sum above zero.
    distance = np.maximum(1 - 5 * near / near.max(1, keepdims=True), 1e-3)
    # Dividing by the frequency gives each octave about the same say, and the offset tempers the lowest bins.
    frequencies = np.arange(near.shape[1]) + 3
    return distance / frequencies


def narrow_and_flanks(energy: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights (rows, bins) for the noise within a few bins of the `energy`'s top, and for the rest that is `near`."""
    narrow, wider = (ndimage.gaussian_filter1d(energy, times * _NARROW_BINS) for times in (1, 2))
    wider /= wider.max(1, keepdims=True)
    return narrow * wider, near * np.where(wider < 0.15, 1, 1e-3)


def with_rhythms(
    level: np.ndarray, narrow: np.ndarray, flanks: np.ndarray, freedoms: tuple[float, float, float]
) -> np.ndarray:
    """The voxels' noise `level`, raised in those with a rhythm of their own at the task's period, as vasomotion is.

    There only the few `narrow` bins tell the noise. A map has one number of degrees of freedom, so such a voxel pays
    for having fewer with a larger variance. `freedoms` are those of the three levels.
    """
    of_level, of_narrow, of_flanks = np.maximum(freedoms, 2)
    ratios = narrow / flanks
    strict, lenient = _RHYTHM_P
    limits_p = np.linspace(strict, lenient, 8)
    limits = stats.f.isf(limits_p, of_narrow, of_flanks)
    # The lowest limit that at least one and a half times as many voxels pass as chance would let.
    is_common = np.sum(ratios > limits[:, None], axis=1) > 1.5 * limits_p * len(ratios)
    has_rhythm = ratios > limits[is_common].min(initial=limits[0])
    own_t, map_t = stats.t.isf(_MATCHED_P / 2, [max(2, _RHYTHM_SHARE * of_narrow), of_level])
    price = (own_t / map_t) ** 2
    return np.where(has_rhythm, np.maximum(level, max(price, 1) * narrow), level)


def freedom_of(weights: np.ndarray, left: np.ndarray) -> float:
    """The degrees of freedom of the weighted mean of a periodogram (Satterthwaite)."""
    return float((weights @ left) ** 2 / (weights**2 @ left))


def moderated(near: np.ndarray, far: np.ndarray, freedom: float) -> tuple[np.ndarray, float]:
    """Each voxel's noise level, and its degrees of freedom.

    Args:
        near: (voxels,) its own estimate, which has `freedom`.
        far: Its level at other frequencies, which predicts that.
    """
    if len(near) < _FEWEST_TO_POOL:
        return near, freedom
    design = np.column_stack([np.ones(len(far)), np.log(far)])
    unbiased = np.log(near) - special.digamma(freedom / 2) + np.log(freedom / 2)
    expected = design @ np.linalg.lstsq(design, unbiased)[0]
    excess = np.var(unbiased - expected) - special.polygamma(1, freedom / 2)
    excess = np.clip(excess, 1e-3, 100)
    prior_freedom = 2 * optimize.brentq(lambda half: special.polygamma(1, half) - excess, 1e-2, 1e4)
    prior = np.exp(expected + special.digamma(prior_freedom / 2) - np.log(prior_freedom / 2))
    return (prior_freedom * prior + freedom * near) / (prior_freedom + freedom), prior_freedom + freedom
