"""Partial correlations beside a confound that is made of the regions themselves, as the global signal is.

Once their sum is removed, each region is the negative of all the others, and every partial correlation nears -1. So
such a confound is not regressed out. It stands for an unseen source that reaches the regions in the same proportions.
"""

import numpy as np

from varsfusi.analysis.connectivity.band import FEWEST_FREEDOM, Band

FEWEST_REGIONS_LEFT = 3
"""Beyond the number of such confounds. With fewer, a source explains any correlation."""
_LEAST_EXPLAINED = 0.25
_CANCELLING = 0.7
_ROUNDS = 50


def own_confounds(regions: Band) -> np.ndarray:
    """(regions that vary, any): how much each holds of the confounds that are sums of the regions, in its own norm.

    A weighted sum of regions predicts an outside cause too, such as running. But only if the confound is that sum
    do the regions cancel in it once the confound is removed.
    """
    live = regions.coefficients.any(0)
    norms = np.linalg.norm(regions.coefficients[:, live], axis=0)
    freedom = regions.share * len(regions.coefficients)
    if not len(regions.removed) or freedom - len(norms) < FEWEST_FREEDOM:
        return np.zeros((len(norms), 0))
    signals, removed = regions.coefficients[:, live] / norms, regions.removed[:, live] / norms
    predicting = np.linalg.pinv(signals.T @ signals + removed.T @ removed, hermitian=True) @ removed.T
    explained, mixtures = np.linalg.eigh(removed @ predicting)
    weights = predicting @ mixtures
    do_cancel = np.sum((signals @ weights) ** 2, axis=0) < _CANCELLING * np.sum(weights**2, axis=0)
    by_chance = min(1, (np.sqrt(len(norms)) + np.sqrt(len(removed))) ** 2 / freedom)
    is_explained = explained > min(by_chance + _LEAST_EXPLAINED * (1 - by_chance), 0.95)
    return removed.T @ mixtures[:, do_cancel & is_explained]


def _taken_by_sources(weighted: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """What unseen sources of any size take from a precision matrix P, given `weighted` = P @ `loadings`."""
    return weighted @ np.linalg.solve(loadings.T @ weighted, weighted.T)


def precision_beside(covariance: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """The inverse covariance of what the regions hold beside sources with these `loadings` (regions, sources).

    What lies along the loadings cannot be told from the sources. It is taken out, and replaced by what unconnected
    regions would have there.
    """
    precision = np.linalg.inv(covariance)
    if not loadings.size:
        return precision
    known = precision - _taken_by_sources(precision @ loadings, loadings)
    diagonal = np.diag(precision)
    for _ in range(_ROUNDS):
        unconnected = _taken_by_sources(diagonal[:, None] * loadings, loadings)
        diagonal = np.diag(known) + np.diag(unconnected)
    return known + unconnected
