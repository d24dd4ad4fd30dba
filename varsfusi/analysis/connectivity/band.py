"""Band-passed signals, worked out on the cosine transform along time.

Keeping only the band's coefficients is the filter. Confounds are removed from those same coefficients, so neither
step brings back what the other took out.

A sample that does not count adds nothing to any coefficient. A line drawn across a gap would spread the noise of its
two ends over all of the gap, at the same time in every voxel.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, sparse

from varsfusi.analysis.pipeline import Connectivity
from varsfusi.errors import InputError
from varsfusi.signals.low_pass import cutoff_hz, end_weights
from varsfusi.signals.missing import Missing
from varsfusi.signals.trials import period_s

CHUNK_VALUES = 1 << 20
FEWEST_FREEDOM = 8
_PAUSE_PERIODS = 1.5
_MAX_DRIFTS = 200
_FILLING_ROUNDS = 30


class Band(NamedTuple):
    coefficients: np.ndarray
    """(frequencies, signals)."""
    share: float
    """The share of the coefficients' degrees of freedom that is left after the missing images and the confounds."""
    removed: np.ndarray
    """(confounds, signals): how much each signal held of the confounds, which are made orthonormal."""
    completeness: np.ndarray
    """(signals,): the share of the images that count in which each has a value."""

    def of_signals(self, which: slice | np.ndarray) -> "Band":
        return Band(self.coefficients[:, which], self.share, self.removed[:, which], self.completeness[which])

    def of_regions(self, labels: np.ndarray, wanted: np.ndarray) -> "Band":
        """The mean of the voxels of each `wanted` label; 0 if it has none."""
        live = np.flatnonzero(np.isin(labels.ravel(), wanted) & self.coefficients.any(0))
        rows = np.searchsorted(wanted, labels.ravel()[live])
        shares = (1 / np.bincount(rows)[rows]).astype(np.float32)
        means = sparse.csr_array((shares, (rows, live)), (len(wanted), labels.size))
        coefficients = np.array([means @ row for row in self.coefficients], float)
        return Band(
            coefficients, self.share, (means @ self.removed.T).T.astype(float), means @ self.completeness
        )


def _to_even_times(times_s: np.ndarray, kept: np.ndarray) -> sparse.csr_array:
    """(even times, images): linear between neighbours, with no weight in a pause or for an image that is not kept."""
    period = period_s(times_s)
    count = round(np.ptp(times_s[kept]) / period) + 1
    if count > 3 * len(times_s):
        raise InputError(
            "is mostly pauses, which a filter cannot bridge", "Analyse its parts as runs of their own."
        )
    even_s = times_s[kept][0] + period * np.arange(count)
    places = np.interp(even_s, times_s, np.arange(len(times_s)))
    before = np.minimum(places.astype(int), len(times_s) - 2)
    neighbours = np.array([before, before + 1])
    weights = np.array([before + 1 - places, places - before])
    in_pause = np.diff(times_s)[before] > _PAUSE_PERIODS * period
    is_near = np.abs(times_s[neighbours] - even_s) <= period / 2
    weights = (np.where(in_pause, is_near, weights) * kept[neighbours]).astype(np.float32)
    rows = np.tile(np.arange(count), 2)
    to_even = sparse.csr_array((weights.ravel(), (rows, neighbours.ravel())), (count, len(times_s)))
    to_even.eliminate_zeros()
    return to_even


def _drifts(covered: np.ndarray, count: int) -> np.ndarray:
    """(even times, any), orthonormal: the slowest cosines, with the gaps that the signals have.

    A gap cuts a step into a drift, and that step lies within the band. Without gaps there is nothing to remove.
    """
    if covered.min() > 0.999:
        return np.zeros((len(covered), 0), np.float32)
    phases = np.pi * (np.arange(len(covered)) + 0.5) / len(covered)
    cosines = np.cos(np.outer(phases, np.arange(min(count, _MAX_DRIFTS))))
    return linalg.orth(covered[:, None] * cosines, 1e-6).astype(np.float32)


def fill_gaps(values: np.ndarray, missing: Missing, kept: np.ndarray, nuisance: np.ndarray) -> np.ndarray:
    """Give the samples that single voxels lack the value of their `nuisance`, which the filter will take out again.

    Changes (images, voxels) in place, and returns each voxel's completeness.
    """
    completeness = np.ones(values.shape[1])
    step = max(1, CHUNK_VALUES // len(values))
    if not len(missing.gap_voxels):
        return completeness
    nuisance = nuisance * kept[:, None]
    basis = linalg.orth(nuisance / np.maximum(np.linalg.norm(nuisance, axis=0), 1e-300), 1e-6)
    basis = basis.astype(np.float32)
    for start in range(0, len(missing.gap_voxels), step):
        voxels = missing.gap_voxels[start : start + step]
        gaps = missing.gaps[:, start : start + step]
        courses = np.where(gaps, 0, values[:, voxels])
        for _ in range(
            _FILLING_ROUNDS
        ):  # toward each voxel's own least squares, without solving one for each
            np.copyto(courses, basis @ (basis.T @ courses), where=gaps)
        values[:, voxels] = courses
        completeness[voxels] = 1 - gaps[kept].mean(0)
    return completeness


def band_pass(
    values: np.ndarray, times_s: np.ndarray, kept: np.ndarray, confounds: np.ndarray, settings: Connectivity
) -> Band:
    """The band's part of `values` (images, voxels), without the confounds (images, any).

    It overwrites `values`, to hold no second copy.
    """
    if kept.sum() < FEWEST_FREEDOM:
        raise InputError(f"has only {kept.sum()} usable images")
    to_even = _to_even_times(times_s, kept)
    if (cutoff := cutoff_hz(values, period_s(times_s))) is not None:
        weights = end_weights(values, period_s(times_s), cutoff).astype(np.float32)
        to_even = to_even @ sparse.diags_array(weights)
    frequencies_hz = np.arange(to_even.shape[0]) / (2 * to_even.shape[0] * period_s(times_s))
    inside = (frequencies_hz > 0) & (frequencies_hz >= settings.low_hz) & (frequencies_hz <= settings.high_hz)
    covered = to_even @ np.ones(len(times_s))
    drifts = _drifts(covered, max(1, int(np.sum(frequencies_hz < settings.low_hz))))

    def transformed(signals: np.ndarray) -> np.ndarray:
        even = to_even @ signals
        if drifts.size:
            even -= drifts @ (drifts.T @ even)
        return fft.dct(even, axis=0, norm="ortho")[inside]

    nuisance = np.zeros((inside.sum(), 0), np.float32)
    if confounds.shape[1] and inside.any():
        scaled = confounds / np.maximum(confounds[kept].std(0), 1e-300)
        nuisance = linalg.orth(transformed(scaled), 1e-6).astype(np.float32)
    freedom = (inside.sum() - nuisance.shape[1]) * min(1, kept.sum() / to_even.shape[0])
    if freedom < FEWEST_FREEDOM:
        raise InputError(
            f"has {freedom:.0f} degrees of freedom from {settings.low_hz:g} to {settings.high_hz:g} Hz, "
            f"and {FEWEST_FREEDOM} are needed",
            "Widen the band, take fewer confounds, or record for longer.",
        )
    count = int(inside.sum())
    step = max(1, CHUNK_VALUES // len(values))
    coefficients = values[:count] if count <= len(values) else np.empty((count, values.shape[1]), np.float32)
    removed = np.empty((nuisance.shape[1], values.shape[1]), np.float32)
    for start in range(0, values.shape[1], step):
        voxels = slice(start, start + step)
        part = transformed(values[:, voxels])
        removed[:, voxels] = nuisance.T @ part
        coefficients[:, voxels] = part - nuisance @ removed[:, voxels]
    return Band(coefficients, freedom / count, removed, np.ones(values.shape[1]))
