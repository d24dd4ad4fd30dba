"""Spatial ICA and IVA, each as the most consistent of repeated runs, and the matching of components."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.stats import ortho_group
from sklearn.decomposition import FastICA
from sklearn.utils.extmath import randomized_svd

from varsfusi.analysis.networks.iva import cross_covariances, iva_g, iva_l_sos
from varsfusi.errors import InputError
from varsfusi.signals.statistics import correlations

_MATCHING_ROUNDS = 3


class Networks(NamedTuple):
    """One slice's data as `courses @ maps`."""

    maps: np.ndarray
    """(components, pixels), each of unit variance."""
    courses: np.ndarray
    """(images, components). NaN in an image that does not count."""

    def demixed(self, matrix: np.ndarray) -> "Networks":
        maps = matrix @ self.maps
        scale = maps.std(1)
        return Networks(maps / scale[:, None], self.courses @ np.linalg.inv(matrix) * scale)

    def signed(self, threshold: float) -> "Networks":
        """Most of each map's significant pixels are positive; in a tie, its skew is."""
        votes = np.sum(np.sign(self.maps) * (np.abs(self.maps) > threshold), axis=1)
        signs = np.where(np.where(votes == 0, np.sum(self.maps**3, axis=1), votes) < 0, -1, 1)
        return Networks(self.maps * signs[:, None], self.courses * signs)

    def ordered(self, order: np.ndarray) -> "Networks":
        return Networks(self.maps[order], self.courses[:, order])


def whitened(values: np.ndarray, count: int, inside: np.ndarray | None = None) -> Networks:
    """The leading principal components of (images, pixels), with pixels as the samples. It centres `values`.

    Pixels that are not `inside` must be 0, and stay so.
    """
    if inside is None:
        values -= values.mean(1, keepdims=True)
    else:
        values -= values.sum(1, keepdims=True) / inside.sum()
        values *= inside
    left, sizes, right = randomized_svd(values, count, n_iter=4, random_state=0)
    if len(sizes) < count or sizes[-1] <= 1e-5 * sizes[0]:
        raise InputError(f"has fewer than {count} components after filtering", "Lower --components.")
    scale = np.sqrt(values.shape[1])
    return Networks(right.astype(float) * scale, left.astype(float) * sizes / scale)


def interference(gain: np.ndarray) -> float:
    """Amari's index: 0 if `gain` only reorders and scales, and near 1 if it mixes everything."""
    gain, count = np.abs(gain), len(gain)
    spread = np.sum(gain / gain.max(0)) + np.sum(gain / gain.max(1, keepdims=True)) - 2 * count
    return float(spread / (2 * count * (count - 1)))


def most_consistent(runs: list[np.ndarray]) -> np.ndarray:
    """The run that interferes least with the others. Each is demixing matrices (slices, components, components)."""
    inverses = [np.linalg.inv(run) for run in runs]
    scores = [sum(interference(np.abs(run @ inverse).sum(0)) for inverse in inverses) for run in runs]
    return runs[int(np.argmin(scores))]


def _fast_ica(samples: np.ndarray, seed: int) -> np.ndarray:
    """Single precision is twice as fast, but a step among components of Gaussian noise may be singular in it."""
    model = FastICA(whiten=False, max_iter=100, random_state=seed)
    with warnings.catch_warnings(action="ignore"):  # those components never settle
        with suppress(ValueError):
            matrix = model.fit(samples.astype(np.float32)).components_.astype(float)
            if np.allclose(matrix @ matrix.T, np.eye(len(matrix)), atol=0.1):
                return matrix
        return model.fit(samples).components_


def ica(data: Networks, runs: int, rng: np.random.Generator, progress: Callable[[], object]) -> Networks:
    solutions = []
    for _ in range(runs):
        solutions.append(_fast_ica(data.maps.T, int(rng.integers(2**31)))[None])
        progress()
    return data.demixed(most_consistent(solutions)[0])


def iva(
    slices: list[Networks],
    laplacian: bool,
    runs: int,
    rng: np.random.Generator,
    progress: Callable[[], object],
) -> list[Networks]:
    """IVA-G, or IVA-L-SOS started from it. Components come out matched across the slices."""
    data = np.stack([of_slice.maps for of_slice in slices])
    solutions = []
    covariances = cross_covariances(data)
    for _ in range(runs):
        matrices = iva_g(
            covariances, np.stack([ortho_group.rvs(data.shape[1], random_state=rng) for _ in slices])
        )
        solutions.append(iva_l_sos(data, matrices) if laplacian else matrices)
        progress()
    return [
        of_slice.demixed(matrix) for of_slice, matrix in zip(slices, most_consistent(solutions), strict=True)
    ]


def matched(slices: list[Networks], same_times: bool) -> list[Networks]:
    """Reorder each slice's components to agree best with all the other slices'.

    Agreement is the correlation of the maps, and with `same_times` also that of the time courses.
    """

    def agreement(one: Networks, other: Networks) -> np.ndarray:
        spatial = correlations(one.maps, other.maps) ** 2
        if not same_times:
            return spatial
        return spatial + correlations(np.nan_to_num(one.courses.T), np.nan_to_num(other.courses.T)) ** 2 / 2

    slices = list(slices)

    def reorder(number: int, others: list[Networks]) -> None:
        if others:
            scores = np.sum([agreement(other, slices[number]) for other in others], axis=0)
            slices[number] = slices[number].ordered(linear_sum_assignment(scores, maximize=True)[1])

    for number in range(len(slices)):
        reorder(number, slices[:number])
    for _ in range(_MATCHING_ROUNDS):
        for number in range(len(slices)):
            reorder(number, slices[:number] + slices[number + 1 :])
    return slices
