"""Tests over many voxels, and what chance can reach."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

from varsfusi.errors import choose
from varsfusi.signals.two_groups import two_groups_p

CORRECTIONS = ("fdr", "bonferroni", "none")


class TMap(NamedTuple):
    """t values and their two-sided p values. Where a voxel cannot be tested, t is 0 and p is NaN."""

    t: np.ndarray
    p: np.ndarray


def t_map(effect: np.ndarray, variance: np.ndarray, freedom: float) -> TMap:
    tested = np.isfinite(effect) & (variance > 0)
    t = np.where(tested, effect / np.sqrt(np.where(tested, variance, 1)), 0)
    return TMap(t, np.where(tested, 2 * stats.t.sf(np.abs(t), freedom), np.nan))


def t_test(first: np.ndarray, second: np.ndarray | None = None) -> TMap:
    """Along axis 0: `first` against zero, or Welch's t against `second`, with the p of `two_groups_p`."""
    with warnings.catch_warnings(action="ignore"):  # constant voxels
        if second is None:
            result = stats.ttest_1samp(first.astype(float), 0)
        else:
            result = stats.ttest_ind(first.astype(float), second.astype(float), equal_var=False)
    t = np.asarray(result.statistic)
    tested = np.isfinite(result.statistic)
    p = np.where(tested, result.pvalue, np.nan)
    if second is not None:
        p[tested] = two_groups_p(t[tested], first[:, tested], second[:, tested])
    return TMap(np.where(tested, t, 0), p)


def corrected(p: np.ndarray, correction: str) -> np.ndarray:
    """p values adjusted for all that are not NaN, by Benjamini and Hochberg or by Bonferroni."""
    choose("correction", correction, *CORRECTIONS)
    adjusted = np.array(p, float)
    tested = ~np.isnan(p)
    if correction == "fdr" and tested.any():
        adjusted[tested] = stats.false_discovery_control(adjusted[tested])
    return np.minimum(adjusted * (tested.sum() if correction == "bonferroni" else 1), 1)


def binomial_band(trials: np.ndarray | int, classes: float, alpha: float = 0.05) -> np.ndarray:
    """(low, high): the accuracies between which guessing stays, with probability `1 - alpha` or more."""
    return np.array(stats.binom.interval(1 - alpha, trials, 1 / classes)) / trials


def correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pearson's r of every row of `first` with every row of `second`; 0 for a constant row."""

    def unit(rows: np.ndarray) -> np.ndarray:
        centred = rows - rows.mean(1, keepdims=True, dtype=float)
        norms = np.linalg.norm(centred, axis=1, keepdims=True)
        return centred / np.where(norms > 0, norms, 1)

    return unit(first) @ unit(second).T


def dice(first: np.ndarray, second: np.ndarray) -> float:
    """Overlap of two masks, from 0 to 1; NaN if both are empty."""
    total = first.sum() + second.sum()
    return float(2 * (first & second).sum() / total) if total else np.nan
