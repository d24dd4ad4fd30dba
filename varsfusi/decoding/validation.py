"""Cross-validation. Whatever is learned from data, it is learned from a fold's training trials alone."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from sklearn.feature_selection import f_classif
from sklearn.model_selection import StratifiedKFold

from varsfusi.decoding.basis import TrialBasis
from varsfusi.decoding.blocks import Fold, shuffled_blocks
from varsfusi.decoding.estimators import DECODERS
from varsfusi.signals.statistics import corrected
from varsfusi.signals.transform import Image, Transform

# The movements that Tolooshams et al. imitate: (depth, lateral) in pixels, and degrees.
_MOVEMENTS = ((0, 0, 2), (0, 0, -2), (0.6699, 0.9656, 0), (-0.7431, -0.9271, 0))
_SELECTED_SHARES = (0.01, 0.1)


def balanced(labels: np.ndarray, rng: np.random.Generator, strata: np.ndarray | None = None) -> np.ndarray:
    """Indices, in order, of equally many random trials of each class; with `strata`, within each of those."""
    strata = np.zeros(len(labels)) if strata is None else strata
    chosen = []
    for stratum in np.unique(strata):
        members = [np.flatnonzero((labels == name) & (strata == stratum)) for name in np.unique(labels)]
        chosen += [rng.permutation(of_class)[: min(map(len, members))] for of_class in members]
    return np.sort(np.concatenate(chosen))


def stratified_folds(
    labels: np.ndarray, count: int, seed: int, strata: np.ndarray | None = None
) -> list[Fold]:
    """With `strata`, each fold also has its share of every class within each of those."""
    cells = (
        labels if strata is None else np.char.add(np.char.add(labels.astype(str), "\n"), strata.astype(str))
    )
    count = min(
        count, np.unique(labels, return_counts=True)[1].min(), np.unique(cells, return_counts=True)[1].max()
    )
    with warnings.catch_warnings(action="ignore"):  # a cell may have fewer trials than there are folds
        return list(StratifiedKFold(max(2, count), shuffle=True, random_state=seed).split(cells, cells))


def folds_by_run(runs: np.ndarray, most: int) -> list[Fold]:
    """Whole runs are tested, one at a time or, if there are more than `most`, a few at a time."""
    groups = np.array_split(np.unique(runs), min(most, len(np.unique(runs))))
    return [(np.flatnonzero(~np.isin(runs, group)), np.flatnonzero(np.isin(runs, group))) for group in groups]


def tested_trials(folds: list[Fold]) -> np.ndarray:
    return np.sort(np.concatenate([test for _, test in folds]))


def shuffled_labels(
    labels: np.ndarray,
    folds: list[Fold],
    count: int,
    rng: np.random.Generator,
    blocks: np.ndarray | None = None,
) -> np.ndarray:
    """(count, trials): shuffled among each fold's test trials, which keeps the folds stratified."""
    if blocks is not None:
        return shuffled_blocks(labels, folds, blocks, count, rng)
    shuffles = np.tile(labels, (count, 1))
    for _, test in folds:
        shuffles[:, test] = rng.permuted(shuffles[:, test], axis=1)
    return shuffles


def moved_copies(window: np.ndarray) -> np.ndarray:
    """(5, *window.shape): the images (trials, time, z, [y,] x), and four slightly moved copies of them."""
    stack = np.moveaxis(window.reshape(-1, *window.shape[2:]), 1, 0)
    image = Image(stack.reshape(len(stack), -1, window.shape[-1]), (1.0, 1.0, 1.0))  # all planes move alike
    copies = [Transform.in_plane(*movement).apply(image, image) for movement in _MOVEMENTS]
    filled = [np.where(np.isnan(copy), image.values, copy).reshape(stack.shape) for copy in copies]
    return np.stack([window, *(np.moveaxis(copy, 0, 1).reshape(window.shape) for copy in filled)])


def informative_voxels(means: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The voxels whose `means` (trials, voxels) differ by class at FDR 0.05: at least 1% and at most 10% of all."""
    with warnings.catch_warnings(action="ignore"):  # constant voxels
        p = f_classif(means.astype(float), labels)[1]
    fewest, most = (max(1, round(share * len(p))) for share in _SELECTED_SHARES)
    return np.argsort(p)[: np.clip(np.sum(corrected(p, "fdr") < 0.05), fewest, most)]


@dataclass
class Validator:
    """Decodes windows (trials, time, *image) of one set of trials, always with the same folds."""

    labels: np.ndarray
    folds: list[Fold]
    decoder: str = "pcalda"
    mask: np.ndarray | None = None
    select_voxels: bool = False
    augment: bool = False
    blocks: np.ndarray | None = None
    """Each trial's block, if the classes come in blocks."""

    @property
    def tested(self) -> np.ndarray:
        """The trials that get a prediction: all, unless some runs are only trained on."""
        return tested_trials(self.folds)

    @property
    def truth(self) -> np.ndarray:
        return self.labels[self.tested]

    def _copies(self, window: np.ndarray, augment: bool) -> np.ndarray:
        """(copies, trials, time, voxels)."""
        copies = moved_copies(window) if augment else window[None]
        return copies.reshape(*copies.shape[:3], -1) if self.mask is None else copies[..., self.mask]

    def _training(self, copies: np.ndarray, labels: np.ndarray, train: np.ndarray) -> tuple[np.ndarray, ...]:
        """Features, labels, and the voxels that the features are of."""
        trained = copies.take(train, axis=1)
        voxels = np.arange(copies.shape[-1])
        if self.select_voxels:
            voxels = informative_voxels(trained[0].mean(1), labels[train])
            trained = trained[..., voxels]
        if len(trained) > 1:
            # A moved vessel differs from itself far more than a response does, and would fill the components.
            means = trained.mean(1, keepdims=True, dtype=float)
            trained[1:] += means[0] - means[1:]
        return trained.reshape(len(trained) * len(train), -1), np.tile(labels[train], len(trained)), voxels

    def _models(
        self, copies: np.ndarray, labels: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]]:
        for train, test in self.folds:
            features, repeated, voxels = self._training(copies, labels, train)
            model = DECODERS[self.decoder]().fit(features, repeated)
            del features  # or it would stand beside the next fold's
            yield test, lambda part, m=model, v=voxels: m.predict(part[..., v].reshape(len(part), -1))  # type: ignore[misc]

    def predictions(self, window: np.ndarray, tested: list[np.ndarray] | None = None) -> np.ndarray:
        """(windows, tested trials): each one's class in each `tested` window, by the fold that never saw it."""
        windows = tested or [window]
        predicted = np.empty((len(windows), len(self.labels)), self.labels.dtype)
        for test, predict in self._models(self._copies(window, self.augment), self.labels):
            predicted[:, test] = [predict(self._copies(other[test], False)[0]) for other in windows]
        return predicted[:, self.tested]

    def accuracy(self, window: np.ndarray) -> float:
        return float(np.mean(self.predictions(window)[0] == self.truth))

    def shuffled_accuracies(self, window: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Accuracies with `shuffled_labels`."""
        shuffles = shuffled_labels(self.labels, self.folds, count, rng, self.blocks)
        copies = self._copies(window, self.augment)
        right = np.zeros(count)
        if self.select_voxels:
            for shuffle, labels in enumerate(shuffles):
                models = self._models(copies, labels)
                right[shuffle] = sum(
                    np.sum(predict(copies[0, test]) == labels[test]) for test, predict in models
                )
            return right / len(self.tested)
        for train, test in (
            self.folds if count else []
        ):  # z-scores and components need no labels: find them once
            basis = TrialBasis(self._training(copies, self.labels, train)[0])
            if not len(basis.values):
                right += np.mean(shuffles[:, test] == self.labels.min(), axis=1) * len(test)
                continue
            scores = basis.project(copies[0, test].reshape(len(test), -1))
            for shuffle, labels in enumerate(shuffles):
                model = DECODERS[self.decoder](standardize=False)
                model.fit(basis.scores, np.tile(labels[train], len(copies)))
                right[shuffle] += np.sum(model.predict(scores) == labels[test])
        return right / len(self.tested)

    def weights(self, window: np.ndarray) -> np.ndarray:
        """(classes, *image) of a decoder of all trials, on z-scored voxels and summed over time."""
        copies = self._copies(window, self.augment)
        features, labels, voxels = self._training(copies, self.labels, np.arange(len(window)))
        model = DECODERS[self.decoder]().fit(features, labels)
        weights = (model.coef_ * features.std(0))[np.isin(model.classes_, labels)]
        maps = np.zeros((len(weights), window[0, 0].size))
        places = voxels if self.mask is None else np.flatnonzero(self.mask)[voxels]
        maps[:, places] = weights.reshape(len(weights), window.shape[1], -1).sum(1)
        return maps.reshape(-1, *window.shape[2:])
