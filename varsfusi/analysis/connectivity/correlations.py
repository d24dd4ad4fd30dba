"""Correlations of band-passed signals, plain and partial, with the degrees of freedom that their spectra leave."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats
from sklearn.covariance import ledoit_wolf

from varsfusi.analysis.connectivity.band import CHUNK_VALUES, FEWEST_FREEDOM, Band
from varsfusi.analysis.connectivity.global_signal import FEWEST_REGIONS_LEFT, own_confounds, precision_beside

_SPECTRUM_BINS = 7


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


def _unit(coefficients: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(coefficients, axis=0)
    return coefficients / np.where(norms > 0, norms, np.nan)


def _freedom(first: np.ndarray, second: np.ndarray, share: float) -> np.ndarray:
    """Of unit signals. Under independence, r's variance is the overlap of their spectra."""
    smooth = ndimage.uniform_filter1d(np.nan_to_num(first**2), _SPECTRUM_BINS, axis=0, mode="reflect")
    return np.maximum(share / np.maximum(smooth.T @ second**2, 1e-12) - 1, 1)


def correlations_with(seeds: Band, others: Band) -> Correlations:
    """(seeds, others)."""
    first, step = _unit(seeds.coefficients), max(1, CHUNK_VALUES // len(others.coefficients))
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
    allowed_for, own = len(live) - 2, own_confounds(regions)
    if own.size and len(live) - own.shape[1] < FEWEST_REGIONS_LEFT:
        return Correlations(r, freedom)
    covariance = signals.T @ signals + own @ own.T
    has_freedom = regions.share * len(signals) - allowed_for >= FEWEST_FREEDOM
    if has_freedom and np.linalg.cond(covariance) < 1e10:
        precision = precision_beside(covariance, own)
        unexplained = _unit(signals @ precision)
        # Each region that is allowed for costs a whole degree, however few a shared rhythm leaves.
        freedom[pairs] = np.maximum(_freedom(unexplained, unexplained, regions.share) - allowed_for, 1)
    else:
        precision = np.linalg.pinv(ledoit_wolf(signals, assume_centered=True)[0])
    scale = np.sqrt(np.diag(precision))
    r[pairs] = 2 * np.eye(len(live)) - precision / np.outer(scale, scale)
    return Correlations(r, freedom)
