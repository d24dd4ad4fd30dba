"""Family-wise correction by what chance gives in maps like these: the highest peak, or the largest cluster.

One group has its signs flipped, which holds however much its members differ in spread. Swapping the members of two
groups does not: where a small group varies most, every swap looks tamer than the truth. So their chance maps are
made of the residuals within the groups, turned at random. Those keep the voxels' dependence, and follow a t
distribution, to which the true map is brought by its p.

Every map here is of r = t / sqrt(t^2 + freedom), which rises with t and needs no variance.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import linalg, ndimage, stats

from varsfusi.signals.statistics import t_test

FEWEST_TO_TURN = 3
"""In each of two groups. The residuals of two members tell too little of how the voxels depend on each other."""


def least_p(units: int, permutations: int) -> float:
    """The lowest p that flipping the signs of one group can give."""
    return max(2.0 ** (1 - units), 1 / (permutations + 1))


def _unit_columns(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(np.linalg.norm(values, axis=0), 1e-300)


def _freedom(first: np.ndarray, second: np.ndarray | None) -> int:
    """The degrees of freedom of the chance maps. Of two groups' residuals, one direction stands for the difference."""
    return len(first) - 1 if second is None else len(first) + len(second) - 3


def _r_at(p: np.ndarray | float, freedom: int) -> np.ndarray:
    """The size of r that has this two-sided p."""
    return np.sqrt(stats.beta.isf(p, 1 / 2, freedom / 2))


def _flipped(values: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Every choice of signs, if there are few enough."""
    units = len(values)
    values = _unit_columns(values)
    if 2**units <= count:
        signs = np.array(list(product((1.0, -1.0), repeat=units)))
    else:
        signs = np.vstack([np.ones(units), np.random.default_rng(0).choice((1.0, -1.0), (count, units))])
    return (row @ values / np.sqrt(units) for row in signs)


def _turned(first: np.ndarray, second: np.ndarray, count: int) -> Iterator[np.ndarray]:
    found = t_test(first, second)
    rng = np.random.default_rng(0)
    yield np.sign(found.t) * _r_at(found.p, _freedom(first, second))
    at_unit_spread = [
        _unit_columns(linalg.helmert(len(group)) @ group) * np.sqrt(len(group) - 1)
        for group in (first, second)
    ]
    residuals = _unit_columns(np.concatenate(at_unit_spread))
    for _ in range(count):
        yield _unit_columns(rng.standard_normal(len(residuals))) @ residuals


def _true_and_chance_maps(
    first: np.ndarray, second: np.ndarray | None, tested: np.ndarray, count: int
) -> Iterator[np.ndarray]:
    """The true map of the tested voxels, and then the maps that chance gives."""
    if second is None:
        return _flipped(first[:, tested].astype(float), count)
    return _turned(first[:, tested].astype(float), second[:, tested].astype(float), count)


def _share_as_large(scores: Iterator[np.ndarray]) -> np.ndarray:
    """For each score of the first map: the share of all maps whose largest is at least as large."""
    observed = next(scores)
    largest = np.sort([observed.max(initial=0), *(chance.max(initial=0) for chance in scores)])
    return 1 - np.searchsorted(largest, observed) / len(largest)


def peak_p(first: np.ndarray, second: np.ndarray | None, tested: np.ndarray, permutations: int) -> np.ndarray:
    """For each voxel of maps (units, ...): how often chance gives a |t| as high as its own anywhere."""
    p = np.full(tested.shape, np.nan)
    p[tested] = _share_as_large(map(np.abs, _true_and_chance_maps(first, second, tested, permutations)))
    return p


def _sizes(r: np.ndarray, tested: np.ndarray, least_r: float) -> np.ndarray:
    """The size of the cluster that each voxel is in. Neighbours share a face and a sign."""
    image = np.zeros(tested.shape)
    sizes = np.zeros(tested.shape, int)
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

    Clusters are formed at the two-sided `forming_p` of `t_test`.
    """
    least_r = float(_r_at(forming_p, _freedom(first, second)))
    maps = _true_and_chance_maps(first, second, tested, permutations)
    return np.where(tested, _share_as_large(_sizes(r, tested, least_r) for r in maps), np.nan)
