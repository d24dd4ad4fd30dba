"""Family-wise correction by the extent of clusters, from permutations."""

import math
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np
from scipy import ndimage, stats


def _contrasts(first: int, second: int, count: int) -> Iterator[np.ndarray]:
    """A weight per unit, for the true arrangement and then for others: all of them, if there are few enough.

    One group has its signs flipped. Two groups have their members swapped.
    """
    total, rng = first + second, np.random.default_rng(0)
    if not second:
        if 2**total <= count:
            return (np.array(signs) for signs in product((1.0, -1.0), repeat=total))
        return iter([np.ones(total), *rng.choice((1.0, -1.0), (count, total))])
    weights = np.where(np.arange(total) < first, 1 / first, -1 / second)
    if math.comb(total, first) <= count:
        members = combinations(range(total), first)
        return (np.where(np.isin(range(total), chosen), 1 / first, -1 / second) for chosen in members)
    return iter([weights, *(rng.permutation(weights) for _ in range(count))])


def _sizes(r: np.ndarray, tested: np.ndarray, least_r: float) -> np.ndarray:
    """The size of the cluster that each voxel is in. Neighbours share a face and a sign."""
    image, sizes = np.zeros(tested.shape), np.zeros(tested.shape, int)
    image[tested] = r
    for sign in (1, -1):
        clusters, count = ndimage.label(sign * image > least_r)
        if count:
            sizes += np.where(clusters > 0, np.bincount(clusters.ravel())[clusters], 0)
    return sizes


def cluster_p(
    first: np.ndarray, second: np.ndarray | None, tested: np.ndarray, forming_p: float, permutations: int
) -> np.ndarray:
    """For each voxel of maps (units, z, [y,] x): how often chance gives a cluster as large as its own.

    Clusters are formed at the two-sided `forming_p` of a t test, which for two groups pools their variance.
    """
    values = (first if second is None else np.concatenate([first, second]))[:, tested].astype(float)
    freedom = len(values) - (1 if second is None else 2)
    if second is not None:
        values -= values.mean(0)
    values /= np.maximum(np.linalg.norm(values, axis=0), 1e-300)
    least_t = stats.t.isf(forming_p / 2, freedom)
    least_r = least_t / np.sqrt(least_t**2 + freedom)  # t rises with the correlation, which is one product
    contrasts = _contrasts(len(first), 0 if second is None else len(second), permutations)
    sizes = (_sizes(weights @ values / np.linalg.norm(weights), tested, least_r) for weights in contrasts)
    observed = next(sizes)
    largest = np.sort([observed.max(), *(permuted.max() for permuted in sizes)])
    return np.where(tested, 1 - np.searchsorted(largest, observed) / len(largest), np.nan)
