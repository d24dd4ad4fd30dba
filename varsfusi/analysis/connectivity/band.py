"""Band-passed signals and their correlations, worked out on the cosine transform along time.

Keeping only the band's coefficients is the filter. Confounds are removed from those same coefficients, so neither
step brings back what the other took out.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage, sparse, stats
from sklearn.covariance import ledoit_wolf

from varsfusi.analysis.pipeline import Connectivity
from varsfusi.errors import InputError
from varsfusi.signals.trials import period_s

_CHUNK_VALUES = 1 << 20
_FEWEST_FREEDOM = 8
_SPECTRUM_BINS = 7


class Band(NamedTuple):
    coefficients: np.ndarray
    """(frequencies, signals)."""
    share: float
    """Of their degrees of freedom, what is left after the missing images and the confounds."""

    def of_regions(self, labels: np.ndarray, wanted: np.ndarray) -> "Band":
        """The mean of the voxels of each `wanted` label; 0 if it has none."""
        live = np.flatnonzero(np.isin(labels.ravel(), wanted) & self.coefficients.any(0))
        rows = np.searchsorted(wanted, labels.ravel()[live])
        shares = (1 / np.bincount(rows)[rows]).astype(np.float32)
        means = sparse.csr_array((shares, (rows, live)), (len(wanted), labels.size))
        return self._replace(coefficients=np.array([means @ row for row in self.coefficients], float))


class Correlations(NamedTuple):
    r: np.ndarray
    """NaN for a signal that does not vary."""
    freedom: np.ndarray
    """Of each r. Slow noise leaves far fewer than there are images (Bartlett, 1946). NaN if r cannot be tested."""

    @property
    def z(self) -> np.ndarray:
        """Fisher's."""
        return np.arctanh(self.r.clip(-1 + 1e-7, 1 - 1e-7))

    @property
    def t(self) -> np.ndarray:
        return np.sinh(self.z) * np.sqrt(self.freedom)

    @property
    def p(self) -> np.ndarray:
        return 2 * stats.t.sf(np.abs(self.t), self.freedom)


def _to_even_times(times_s: np.ndarray, kept: np.ndarray) -> sparse.csr_array:
    """(even times, images): linear interpolation between the images that count."""
    period, numbers = period_s(times_s), np.flatnonzero(kept)
    count = round(np.ptp(times_s[kept]) / period) + 1
    if count > 3 * len(times_s):
        raise InputError(
            "is mostly pauses, which a filter cannot bridge", "Analyse its parts as runs of their own."
        )
    places = np.interp(
        times_s[numbers[0]] + period * np.arange(count), times_s[kept], np.arange(len(numbers))
    )
    before = np.minimum(places.astype(int), len(numbers) - 2)
    rows, columns = np.tile(np.arange(count), 2), numbers[np.concatenate([before, before + 1])]
    weights = np.concatenate([before + 1 - places, places - before]).astype(np.float32)
    return sparse.csr_array((weights, (rows, columns)), (count, len(times_s)))


def band_pass(
    values: np.ndarray, times_s: np.ndarray, kept: np.ndarray, confounds: np.ndarray, settings: Connectivity
) -> Band:
    """Of (images, voxels), without the confounds (images, any). It overwrites `values`, to hold no second copy."""
    if kept.sum() < _FEWEST_FREEDOM:
        raise InputError(f"has only {kept.sum()} usable images")
    to_even = _to_even_times(times_s, kept)
    frequencies_hz = np.arange(to_even.shape[0]) / (2 * to_even.shape[0] * period_s(times_s))
    inside = (frequencies_hz > 0) & (frequencies_hz >= settings.low_hz) & (frequencies_hz <= settings.high_hz)

    def transformed(signals: np.ndarray) -> np.ndarray:
        return fft.dct(to_even @ signals, axis=0, norm="ortho")[inside]

    nuisance = np.zeros((inside.sum(), 0), np.float32)
    if confounds.shape[1] and inside.any():
        scaled = confounds / np.maximum(confounds[kept].std(0), 1e-300)
        nuisance = linalg.orth(transformed(scaled), 1e-6).astype(np.float32)
    freedom = (inside.sum() - nuisance.shape[1]) * min(1, kept.sum() / to_even.shape[0])
    if freedom < _FEWEST_FREEDOM:
        raise InputError(
            f"has {freedom:.0f} degrees of freedom from {settings.low_hz:g} to {settings.high_hz:g} Hz, "
            f"and {_FEWEST_FREEDOM} are needed",
            "Widen the band, take fewer confounds, or record for longer.",
        )
    count, step = int(inside.sum()), max(1, _CHUNK_VALUES // len(values))
    coefficients = values[:count] if count <= len(values) else np.empty((count, values.shape[1]), np.float32)
    for start in range(0, values.shape[1], step):
        part = transformed(values[:, start : start + step])
        coefficients[:, start : start + step] = part - nuisance @ (nuisance.T @ part)
    return Band(coefficients, freedom / count)


def _unit(coefficients: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(coefficients, axis=0)
    return coefficients / np.where(norms > 0, norms, np.nan)


def _freedom(first: np.ndarray, second: np.ndarray, share: float) -> np.ndarray:
    """Of unit signals. Under independence, r's variance is the overlap of their spectra."""
    smooth = ndimage.uniform_filter1d(np.nan_to_num(first**2), _SPECTRUM_BINS, axis=0, mode="reflect")
    return np.maximum(share / np.maximum(smooth.T @ second**2, 1e-12) - 1, 1)


def correlations_with(seeds: Band, others: Band) -> Correlations:
    """(seeds, others)."""
    first, step = _unit(seeds.coefficients), max(1, _CHUNK_VALUES // len(others.coefficients))
    r, freedom = np.empty((2, first.shape[1], others.coefficients.shape[1]))
    for start in range(0, r.shape[1], step):
        second = _unit(others.coefficients[:, start : start + step])
        part = slice(start, start + step)
        r[:, part], freedom[:, part] = (
            first.T @ second,
            _freedom(first, second, others.share).clip(max=len(first)),
        )
    return Correlations(r.clip(-1, 1), np.where(np.isnan(r), np.nan, freedom))


def partial_correlations(regions: Band) -> Correlations:
    """Of each pair, given all the others.

    With too many regions for the signals' freedom, the covariance is shrunk as Ledoit and Wolf do. That leaves part
    of each indirect connection in the result, so it is not tested.
    """
    live = np.flatnonzero(regions.coefficients.any(0))
    r, freedom = np.full((2, *regions.coefficients.shape[1:] * 2), np.nan)
    if len(live) < 2:
        return Correlations(r, freedom)
    signals, pairs = _unit(regions.coefficients[:, live]), np.ix_(live, live)
    left_share = regions.share - (len(live) - 2) / len(signals)
    is_exact = left_share * len(signals) >= _FEWEST_FREEDOM and np.linalg.cond(signals) < 1e5
    precision = np.linalg.pinv(
        signals.T @ signals if is_exact else ledoit_wolf(signals, assume_centered=True)[0]
    )
    r[pairs] = 2 * np.eye(len(live)) - precision / np.sqrt(np.outer(*[np.diag(precision)] * 2))
    if is_exact:
        unexplained = _unit(signals @ precision)
        freedom[pairs] = _freedom(unexplained, unexplained, left_share)
    return Correlations(r, freedom)
