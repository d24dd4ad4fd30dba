"""Cross-validated accuracy of a small disc around every voxel, all discs at once.

Each disc gets z-scores and LDA with a shrinkage of 0.1; it has too few features to need PCA. A fold's
moments are the whole set's less its test trials', so the trials are passed over only twice.
"""

from collections.abc import Callable

import numpy as np
from scipy import stats

from varsfusi.decoding.blocks import Fold
from varsfusi.decoding.validation import shuffled_labels, tested_trials
from varsfusi.errors import InputError
from varsfusi.signals.statistics import corrected

SHRINKAGE = 0.1
_MAX_FEATURES = 400
_SHUFFLES = 24
_DISCS_PER_SHUFFLE = 128
_CHUNK_VALUES = 1 << 17


def _neighbours(mask: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """(voxels in mask, disc): flat indices, with `mask.size` for a place outside the image or the mask."""
    reach = np.minimum(radii + 1e-6, np.array(mask.shape) - 1).astype(int)
    offsets = np.indices(tuple(2 * reach + 1)).reshape(mask.ndim, -1).T - reach
    offsets = offsets[np.linalg.norm(offsets / radii, axis=1) <= 1 + 1e-6]
    if len(offsets) > _MAX_FEATURES // 3:
        raise InputError(
            f"a searchlight of {len(offsets)} voxels is above the limit of {_MAX_FEATURES // 3}",
            "Lower --searchlight-radius.",
        )
    numbers = np.where(mask, np.arange(mask.size).reshape(mask.shape), mask.size)
    padded = np.pad(numbers, np.column_stack([reach, reach]), constant_values=mask.size)
    return padded[tuple(np.moveaxis(np.argwhere(mask)[:, None] + offsets + reach, -1, 0))]


def _predictions(x: np.ndarray, present: np.ndarray, codes: np.ndarray, folds: list[Fold]) -> np.ndarray:
    """(discs, tested trials), for x (discs, trials, features) of which `present` (discs,) are real features."""
    members = np.eye(codes.max() + 1)[codes]
    moments = x.mT @ x
    sums = x.mT @ members
    predicted = np.zeros(x.shape[:2], np.int8)
    diagonal = np.arange(x.shape[-1])
    for train, test in folds:
        counts = members[train].sum(0)
        held = x[:, test]
        means = (sums - held.mT @ members[test]) / counts
        removed = np.concatenate([held, (means * np.sqrt(counts)).mT], axis=1)
        within = moments - removed.mT @ removed
        centre = means @ counts / len(train)
        means -= centre[..., None]
        total = within[:, diagonal, diagonal] + means**2 @ counts
        total = np.where(total > 1e-9, total, 1)
        # Shrinking z-scored features to the identity is shrinking the raw ones to their variances.
        target = np.maximum((within[:, diagonal, diagonal] / total).sum(1) / present, 1e-9)
        within[:, diagonal, diagonal] += SHRINKAGE / (1 - SHRINKAGE) * target[:, None] * total
        weights = np.linalg.solve(within, means) * len(train) / (1 - SHRINKAGE)
        offsets = np.log(counts) - np.einsum("dfc,dfc->dc", weights, means / 2 + centre[..., None])
        predicted[:, test] = (held @ weights + offsets[:, None]).argmax(-1)
    return predicted[:, tested_trials(folds)]


class Searchlight:
    """Every map is NaN outside `mask`.

    Args:
        window: (trials, time, *image). More than three images are averaged into three.
        folds: Each trains on all the trials that it does not test.
        radii: In voxels, along each axis.
    """

    def __init__(
        self,
        window: np.ndarray,
        labels: np.ndarray,
        folds: list[Fold],
        radii: float | np.ndarray,
        mask: np.ndarray | None,
    ) -> None:
        self.labels = labels
        self.folds = folds
        self.mask = np.ones(window.shape[2:], bool) if mask is None else mask
        self.discs = _neighbours(self.mask, np.broadcast_to(radii, self.mask.ndim))
        parts = np.array_split(window.reshape(*window.shape[:2], -1), min(3, window.shape[1]), axis=1)
        values = np.stack([part.mean(1, dtype=float).T for part in parts], axis=1)
        # This changes no prediction, since each fold z-scores again. It keeps the moments from cancelling.
        values -= values.mean(-1, keepdims=True)
        values /= np.maximum(values.std(-1, keepdims=True), 1e-300)
        self.values = np.concatenate([values, np.zeros_like(values[:1])])
        self.predicted = self._predict(self.discs, labels)

    def _predict(self, discs: np.ndarray, labels: np.ndarray) -> np.ndarray:
        classes, codes = np.unique(labels, return_inverse=True)
        parts = self.values.shape[1]
        step = max(1, _CHUNK_VALUES // (discs.shape[1] * parts) ** 2)
        predicted = []
        for chunk in np.split(discs, range(step, len(discs), step)):
            x = np.ascontiguousarray(self.values[chunk].reshape(len(chunk), -1, len(labels)).mT)
            predicted.append(_predictions(x, parts * (chunk < self.mask.size).sum(1), codes, self.folds))
        return classes[np.concatenate(predicted)]

    def _as_map(self, values: np.ndarray) -> np.ndarray:
        image = np.full(self.mask.shape, np.nan)
        image[self.mask] = values
        return image

    def mean_error(self, error: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """A map of each disc's mean error, where `error` takes the true labels and the predicted ones."""
        return self._as_map(error(self.labels[tested_trials(self.folds)], self.predicted).mean(1))

    def q_values(
        self,
        error: Callable[[np.ndarray, np.ndarray], np.ndarray],
        rng: np.random.Generator,
        blocks: np.ndarray | None = None,
    ) -> np.ndarray:
        """The false discovery rate at which each disc's error is below that of guessing.

        Cross-validated errors scatter more than independent guesses would. So chance is measured, with shuffled
        labels on a sample of the discs. With `blocks`, those are shuffled whole.
        """
        tested = tested_trials(self.folds)
        guesses = []
        for labels in shuffled_labels(self.labels, self.folds, _SHUFFLES, rng, blocks):
            sample = self.discs[rng.permutation(len(self.discs))[:_DISCS_PER_SHUFFLE]]
            guesses.append(error(labels[tested], self._predict(sample, labels)).mean(1))
        scores = (self.mean_error(error) - np.mean(guesses)) / (np.std(guesses) or np.inf)
        return corrected(stats.t.cdf(scores, _SHUFFLES - 1), "fdr")


def searchlight(
    window: np.ndarray,
    labels: np.ndarray,
    folds: list[Fold],
    radii: float | np.ndarray = 2.0,
    mask: np.ndarray | None = None,
) -> np.ndarray:
    """Accuracy per voxel, with the arguments of `Searchlight`."""
    return 1 - Searchlight(window, labels, folds, radii, mask).mean_error(np.not_equal)
