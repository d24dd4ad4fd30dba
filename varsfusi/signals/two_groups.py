"""The p of Welch's t, in the far tail at which a map is corrected.

How often t is large by chance depends on the ratio of the groups' spreads. Welch estimates it in each voxel, and is
most hopeful just where a small group's spread is low by chance: among thousands of voxels, some then differ. The
smaller group's degrees of freedom hold at any ratio (Hsu, 1938), but with 3 animals they find nothing at all.

A correction needs only the mean of that tail over the voxels. So the tail is taken at every voxel's ratio, and
averaged. Ratios that are estimated scatter more widely than the true ones, which mostly errs on the safe
side. Where 3 animals spread 10 to 50 times as much as 8, the simulated tail is about a quarter too heavy.
"""

import numpy as np
from scipy import special

_FEWEST_VOXELS = 100  # to show how the ratios scatter
_BINS = 120


def _tail(t: np.ndarray, freedom: np.ndarray | int) -> np.ndarray:
    return 2 * special.stdtr(freedom, -t)


def _binned(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean value in each bin that holds any, and its share of the weights."""
    totals, sums = (np.histogram(values, _BINS, weights=each)[0] for each in (weights, weights * values))
    return sums[totals > 0] / totals[totals > 0], totals[totals > 0] / totals.sum()


def _mean_tail(t: np.ndarray, shares: np.ndarray, first: int, second: int) -> np.ndarray:
    """Over voxels in which the first group has these `shares` of the variance. The groups have these freedoms.

    Welch's t is Student's, with the freedom of both groups, over the root of a factor. That factor depends on the
    share, and on the first group's part of the chi-square, which has a beta distribution.
    """
    share_logits, share_weights = _binned(special.logit(shares.clip(1e-9, 1 - 1e-9)), np.ones(len(shares)))
    logits = np.log(first / second) + np.sqrt(2 / first + 2 / second) * np.linspace(-20, 20, 161)
    log_density = (first * special.log_expit(logits) + second * special.log_expit(-logits)) / 2
    of_first = np.outer(special.expit(share_logits), special.expit(logits)) / first
    of_second = np.outer(special.expit(-share_logits), special.expit(-logits)) / second
    log_factors, weights = _binned(
        np.log((first + second) * (of_first + of_second)).ravel(),
        np.outer(share_weights, special.softmax(log_density)).ravel(),
    )
    levels = np.linspace(0, np.arcsinh(t.max()), _BINS)
    tails = _tail(np.outer(np.sinh(levels), np.exp(log_factors / 2)), first + second) @ weights
    return np.exp(np.interp(np.arcsinh(t), levels, np.log(np.maximum(tails, 1e-300))))


def two_groups_p(t: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two-sided, of the finite `t` (voxels,) of two groups (members, voxels). It lies between Welch's and Hsu's."""
    t = np.abs(t)
    freedoms = (len(first) - 1, len(second) - 1)
    at_any_ratio = _tail(t, min(freedoms))
    if len(t) < _FEWEST_VOXELS:
        return at_any_ratio
    of_first, of_second = (group.var(0, float, ddof=1) / len(group) for group in (first, second))
    shares = of_first / (of_first + of_second)
    welchs = _tail(t, 1 / (shares**2 / freedoms[0] + (1 - shares) ** 2 / freedoms[1]))
    return np.clip(_mean_tail(t, shares, *freedoms), welchs, at_any_ratio)
