"""Correlations of band-passed signals, plain and partial, with the degrees of freedom that their spectra leave."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize, stats
from sklearn.covariance import ledoit_wolf

from varsfusi.analysis.connectivity.band import CHUNK_VALUES, FEWEST_FREEDOM, Band
from varsfusi.analysis.connectivity.global_signal import FEWEST_REGIONS_LEFT, own_confounds, precision_beside

_SPECTRUM_BINS = 7


class Correlations(NamedTuple):
    r: np.ndarray
    """NaN for a signal that does not vary."""
    freedom: np.ndarray
    """The degrees of freedom of each r.

    Slow noise leaves far fewer than there are images (Bartlett, 1946). NaN if r cannot be tested.
    """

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


def _unit(coefficients: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(coefficients, axis=0)
    return coefficients / np.where(norms > 0, norms, np.nan)


def _spectra(signals: np.ndarray) -> np.ndarray:
    return ndimage.uniform_filter1d(np.nan_to_num(signals**2), _SPECTRUM_BINS, axis=0, mode="reflect")


def _variance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The variance of r between independent unit signals: the overlap of their spectra."""
    return _spectra(first).T @ second**2


def _partial_variance(signals: np.ndarray, allowed_for: float) -> np.ndarray:
    """The same, once this many signals with the mean spectrum of all are regressed out of both.

    Those take most from the frequencies that are strongest, so a common rhythm loses far more than its share. This
    is the random-matrix limit of tr(P A P B) / (tr(P A) tr(P B)), for spectra A and B and that projection P.
    For white noise it is 1 / (frequencies - allowed_for).
    """
    spectra = _spectra(signals)
    power = signals**2
    usual = np.maximum(spectra.mean(1), 1e-20)
    level = np.exp(optimize.brentq(lambda log: np.sum(usual / (usual + np.exp(log))) - allowed_for, -70, 10))
    left = level / (usual + level)  # of each frequency
    overlap = (left[:, None] ** 2 * spectra).T @ power
    leaked = (left * (1 - left)) @ spectra
    leak = np.outer(leaked, leaked) / np.sum(left * (1 - left))
    return (overlap + leak) / np.outer(left @ spectra, left @ power)


def _freedom(variance: np.ndarray, first: Band, second: Band) -> np.ndarray:
    """Two signals may lack the same samples, which leaves them as few as the more complete one has."""
    share = second.share * np.maximum.outer(first.completeness, second.completeness)
    return np.maximum(share / np.maximum(variance, 1e-12) - 1, 1)


def correlations_with(seeds: Band, others: Band) -> Correlations:
    """(seeds, others)."""
    first = _unit(seeds.coefficients)
    step = max(1, CHUNK_VALUES // len(others.coefficients))
    r, freedom = np.empty((2, first.shape[1], others.coefficients.shape[1]))
    for start in range(0, r.shape[1], step):
        part = slice(start, start + step)
        some = others.of_signals(part)
        second = _unit(some.coefficients)
        r[:, part] = first.T @ second
        freedom[:, part] = _freedom(_variance(first, second), seeds, some).clip(max=len(first))
    return Correlations(r.clip(-1, 1), np.where(np.isnan(r), np.nan, freedom))


def partial_correlations(regions: Band) -> Correlations:
    """The correlation of each pair of regions, given all the others.

    With too many regions for the signals' freedom, the covariance is shrunk as Ledoit and Wolf do. That leaves part
    of each indirect connection in the result, so it is not tested.
    """
    live = np.flatnonzero(regions.coefficients.any(0))
    r, freedom = np.full((2, *regions.coefficients.shape[1:] * 2), np.nan)
    if len(live) < 2:
        return Correlations(r, freedom)
    regions = regions.of_signals(live)
    pairs = np.ix_(live, live)
    signals = _unit(regions.coefficients)
    allowed_for = len(live) - 2
    own = own_confounds(regions)
    if own.size and len(live) - own.shape[1] < FEWEST_REGIONS_LEFT:
        return Correlations(r, freedom)
    covariance = signals.T @ signals + own @ own.T
    count = regions.share * len(signals)
    if count - allowed_for >= FEWEST_FREEDOM and np.linalg.cond(covariance) < 1e10:
        precision = precision_beside(covariance, own)
        unexplained = _unit(signals @ precision)
        # What the regions share can hide a slower signal of their own, which only the unexplained parts show.
        variance = _variance(unexplained, unexplained) * count / (count - allowed_for)
        if allowed_for:
            variance = np.maximum(variance, _partial_variance(signals, allowed_for / regions.share))
        freedom[pairs] = _freedom(variance, regions, regions)
    else:
        precision = np.linalg.pinv(ledoit_wolf(signals, assume_centered=True)[0])
    scale = np.sqrt(np.diag(precision))
    r[pairs] = 2 * np.eye(len(live)) - precision / np.outer(scale, scale)
    return Correlations(r, freedom)
