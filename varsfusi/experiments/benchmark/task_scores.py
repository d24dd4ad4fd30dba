"""What one recording's trials show in each method's images: accuracies, maps and response curves."""

from dataclasses import replace
from itertools import combinations, islice

import numpy as np
from scipy import ndimage

from varsfusi.decoding.validation import Validator, stratified_folds
from varsfusi.experiments.benchmark.cases import Case
from varsfusi.experiments.benchmark.task_trials import TaskTrials
from varsfusi.signals.statistics import corrected, t_test
from varsfusi.signals.trials import percent_change

FDR = 0.05
CONTRAST_P = 0.01
"""Uncorrected, as in the paper's maps of class against class."""
_FOLDS = 10
_REPEATS = 3
_SMOOTHING_PX = 1.5
_MOST_PAIRS = 6
_RESPONDING_SHARE = 0.05


def class_pairs(trials: TaskTrials) -> list[tuple[int, int]]:
    """The pairs of classes that get a t-map."""
    return list(islice(combinations(range(len(trials.classes)), 2), _MOST_PAIRS))


def _window(images: np.ndarray, end: int, trials: TaskTrials) -> np.ndarray:
    return images[:, max(0, end + 1 - trials.window) : end + 1]


def _levels(images: np.ndarray, trials: TaskTrials) -> tuple[np.ndarray, np.ndarray]:
    """Smoothed log power (trials, *image) before the event, and in the decoded window."""
    logs = np.log(images.clip(1e-4 * images.mean() + 1e-30))
    smooth = ndimage.gaussian_filter(logs, _SMOOTHING_PX, axes=(2, -1))
    return smooth[:, : trials.before].mean(1), _window(smooth, trials.last, trials).mean(1)


def responding_voxels(reference: np.ndarray, trials: TaskTrials) -> np.ndarray:
    """The voxels that rise most surely in the reference's even trials. Curves are drawn from the odd ones."""
    before, during = _levels(reference[::2], trials)
    t = t_test(during - before).t
    return t >= np.quantile(t, 1 - _RESPONDING_SHARE)


def _accuracies(images: np.ndarray, trials: TaskTrials, case: Case) -> dict[str, np.ndarray]:
    labels = trials.labels
    classes = len(trials.classes)
    validators = [
        Validator(labels, stratified_folds(labels, _FOLDS, seed), select_voxels=case.select_voxels)
        for seed in range(_REPEATS)
    ]
    decoded = _window(images, trials.last, trials)
    confusion = np.zeros((classes, classes))
    for validator in validators:
        np.add.at(confusion, (labels, validator.predictions(decoded)[0]), 1)
    first = validators[0]
    over_time = np.array([first.accuracy(_window(images, end, trials)) for end in range(images.shape[1])])
    augmented = replace(first, augment=True).accuracy(decoded)
    return {
        "accuracy": np.trace(confusion) / confusion.sum(),
        "augmentation": augmented - over_time[trials.last],
        "over_time": over_time,
        "confusion": confusion / _REPEATS,
    }


def trial_scores(
    images: np.ndarray, trials: TaskTrials, case: Case, responding: np.ndarray
) -> dict[str, np.ndarray]:
    """Score one method's images (trials, lags, *image). Maps hold t where it is significant, and NaN elsewhere."""
    before, during = _levels(images, trials)
    rise = t_test(during - before)
    by_class = [during[trials.labels == label] for label in range(len(trials.classes))]
    contrasts = [t_test(by_class[one], by_class[other]) for one, other in class_pairs(trials)]
    course = np.median(images[1::2][..., responding].sum(-1, dtype=float), axis=0)  # movements spoil a mean
    return _accuracies(images, trials, case) | {
        "activation": np.where((corrected(rise.p, "fdr") < FDR) & (rise.t > 0), rise.t, np.nan),
        "contrasts": np.array([np.where(test.p < CONTRAST_P, test.t, np.nan) for test in contrasts]),
        "response": percent_change(course, course[: trials.before].mean()),
        "anatomy": np.median(images[:, 0], axis=0),
    }
