"""The analyses of one session. Each returns a table or maps."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from varsfusi.decoding.blocks import independent_count
from varsfusi.decoding.directions import ANGLES_DEG, NAMES, angular_error_deg
from varsfusi.decoding.session import Session, neutral
from varsfusi.decoding.validation import informative_voxels
from varsfusi.signals.gaps import counted_mean
from varsfusi.signals.statistics import TMap, binomial_band, t_test

_MAX_TIMES = 24
_FACTORS = (1, 2, 4, 8, 16, 32)


def _times(session: Session) -> list[int]:
    """Places among the lags, with the decoded one and the last before the event."""
    count = len(session.trials.lags)
    event = int(np.sum(session.trials.lags < 0))
    return sorted({*range(count - 1, -1, -count // _MAX_TIMES), event - 1, session.last})


def before_event(session: Session) -> np.ndarray:
    """Which rows of `over_time` hold only images that were complete before the event, in every trial."""
    return session.trials.lags[_times(session)] < 0


def score(session: Session, predicted: np.ndarray) -> dict[str, float]:
    """Accuracy, and the binomial band of guessing: among unequal classes, of always naming the largest."""
    labels = session.validator.truth
    classes = len(labels) / np.unique(labels, return_counts=True)[1].max()
    blocks = session.validator.blocks
    guesses = len(labels) if blocks is None else independent_count(blocks[session.validator.tested])
    low, high = binomial_band(guesses, classes, session.settings.alpha)
    row = {
        "accuracy": np.mean(predicted == labels),
        "chance": 1 / classes,
        "chance_low": low,
        "chance_high": high,
    }
    if session.directional:
        row["angular_error_deg"] = angular_error_deg(labels, predicted).mean()
    return {key: float(value) for key, value in row.items()}


def over_time(session: Session) -> pd.DataFrame:
    """A row per window, which ends at `time_s` from the event."""
    return pd.DataFrame(
        {
            "time_s": session.trials.ends_s[place],
            **score(session, *session.validator.predictions(session.window(place))),
        }
        for place in _times(session)
    )


def confusion(session: Session, predicted: np.ndarray) -> pd.DataFrame:
    """Trial counts, with a row per true class and a column per predicted one."""
    labels = session.validator.truth
    rows = sorted(session.names, key=ANGLES_DEG.__getitem__) if session.directional else list(session.names)
    columns = rows + sorted(set(predicted) - set(rows))
    names = NAMES | session.names
    counts = [[np.sum((labels == true) & (predicted == code)) for code in columns] for true in rows]
    return pd.DataFrame(counts, [names[code] for code in rows], [names[code] for code in columns])


def learning_curve(session: Session) -> pd.DataFrame:
    validator = session.validator
    rng = np.random.default_rng(session.settings.seed)
    groups = [
        [rng.permutation(train[validator.labels[train] == code]) for code in session.names]
        for train, _ in validator.folds
    ]
    most = min(len(members) for fold in groups for members in fold)
    rows = []
    for count in np.unique(np.geomspace(min(2, most), most, 6).round().astype(int)):
        folds = []
        for by_class, (_, test) in zip(groups, validator.folds, strict=True):
            fewer = np.concatenate([members[:count] for members in by_class])
            folds.append((fewer, test))
        rows.append((count * len(session.names), replace(validator, folds=folds).accuracy(session.window())))
    return pd.DataFrame(rows, columns=["training_trials", "accuracy"])


def generalisation(session: Session) -> pd.DataFrame:
    """Accuracy of single images: a row per training time and a column per test time."""
    validator = session.validator
    places = _times(session)
    images = [session.image(place) for place in places]
    rows = [(validator.predictions(image, images) == validator.truth).mean(1) for image in images]
    return pd.DataFrame(rows, *[session.trials.ends_s[places]] * 2)


def weights_over_time(session: Session) -> tuple[np.ndarray, np.ndarray]:
    """When each of some single images ends, and the weights (times, classes, *image) of a decoder of it alone."""
    places = _times(session)
    weights = [session.validator.weights(session.image(place)) for place in places]
    return session.trials.ends_s[places], np.array(weights, np.float32)


def _coarser(values: np.ndarray, factor: int, axes: tuple[int, ...]) -> np.ndarray:
    for axis in axes:
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], factor), axis)
    return values


def by_resolution(session: Session) -> pd.DataFrame:
    """Voxels are merged, not blurred: a linear decoder can undo a blur."""
    validator = replace(session.validator, augment=False)
    shape = session.series.image_shape
    window = session.window() if validator.mask is None else session.window() * validator.mask
    whole = validator.accuracy(window)
    rows = []
    for name, axes in (("depth", (-len(shape),)), ("lateral", (-1,)), ("both", (-len(shape), -1))):
        rows.append((name, 1, whole))
        for factor in (factor for factor in _FACTORS[1:] if factor <= max(shape[axis] for axis in axes)):
            mask = None if validator.mask is None else _coarser(validator.mask.astype(int), factor, axes) > 0
            rows.append(
                (name, factor, replace(validator, mask=mask).accuracy(_coarser(window, factor, axes)))
            )
    return pd.DataFrame(rows, columns=["axis", "voxels_merged", "accuracy"])


def by_decile(session: Session) -> pd.DataFrame:
    """From the tenth of the voxels with the least mean power to the tenth with the most."""
    anatomy = session.anatomy
    mask = session.validator.mask
    rows = []
    voxels = np.flatnonzero(anatomy != 0 if mask is None else mask)
    for decile, tenth in enumerate(np.array_split(voxels[anatomy.take(voxels).argsort()], 10), 1):
        if len(tenth):
            chosen = np.isin(np.arange(anatomy.size), tenth).reshape(anatomy.shape)
            rows.append((decile, replace(session.validator, mask=chosen).accuracy(session.window())))
    return pd.DataFrame(rows, columns=["decile", "accuracy"])


def _responses(session: Session) -> np.ndarray:
    """(trials, *image), NaN where nothing of a trial counts."""
    means = counted_mean(session.decoded(session.trials.images), 1)
    responses = session.change(means[:, None])[:, 0]
    return responses if session.validator.mask is None else responses * session.validator.mask


def _counted_t_test(responses: np.ndarray, in_class: np.ndarray | None = None) -> TMap:
    """Against zero, or a class against the others. Each voxel is tested on the trials in which it counts."""
    values = responses.reshape(len(responses), -1)
    t = np.zeros(values.shape[1])
    p = np.full(values.shape[1], np.nan)
    patterns, kinds = np.unique(np.packbits(np.isfinite(values), axis=0).T, axis=0, return_inverse=True)
    for kind, bits in enumerate(patterns):
        trials = np.unpackbits(bits, count=len(values)).astype(bool)
        voxels = kinds.ravel() == kind
        groups = [trials] if in_class is None else [trials & in_class, trials & ~in_class]
        if min(map(np.sum, groups)) >= 2:
            t[voxels], p[voxels] = t_test(*(values[np.ix_(group, voxels)] for group in groups))
    return TMap(t.reshape(responses.shape[1:]), p.reshape(responses.shape[1:]))


def t_maps(session: Session) -> dict[str, TMap]:
    """Maps of t for the change in the decoded window: all trials against baseline, and each class against the rest."""
    responses = _responses(session)
    labels = session.validator.labels
    maps = {"all trials against baseline": _counted_t_test(responses)}
    for code, name in session.names.items():
        maps[f"{name} against the others"] = _counted_t_test(responses, labels == code)
    return maps


def _preferring(responses: np.ndarray, in_class: np.ndarray) -> np.ndarray:
    """The informative voxels that are higher in the class, or all if none is. `responses` is (trials, voxels)."""
    voxels = informative_voxels(responses, in_class)
    is_higher = responses[in_class][:, voxels].mean(0) > responses[~in_class][:, voxels].mean(0)
    return voxels[is_higher] if is_higher.any() else voxels


def event_related(session: Session) -> pd.DataFrame:
    """Mean change and its standard error by class: per trace, in the mask, or where each class is preferred.

    Preferred voxels are chosen on the other folds' trials, so noise alone gives flat curves.
    """
    validator = session.validator
    images = session.trials.images

    def mean_change(trials: Iterable[int], voxels: np.ndarray) -> np.ndarray:
        """(trials, lags). It takes a trial at a time, so that the images are not held twice."""
        changes = (session.change(images[trial], trial).reshape(images.shape[1], -1) for trial in trials)
        return np.array([counted_mean(change[:, voxels], -1) for change in changes])

    if not session.spatial:
        traces = np.moveaxis(session.change(images)[..., 0], -1, 0)
        courses = dict(zip(session.series.metadata["Regions"], traces, strict=True))
    elif validator.mask is not None:
        courses = {"mask": mean_change(range(len(images)), validator.mask.ravel())}
    else:
        courses = {f"prefers {name}": np.zeros(images.shape[:2]) for name in session.names.values()}
        responses = neutral(_responses(session)).reshape(len(images), -1)
        for train, test in validator.folds:
            for code, course in zip(session.names, courses.values(), strict=True):
                course[test] = mean_change(
                    test, _preferring(responses[train], validator.labels[train] == code)
                )
    tables = []
    for region, course in courses.items():
        for code, name in session.names.items():
            trials = pd.DataFrame(course[validator.tested][validator.truth == code])
            curve = {"time_s": session.trials.centres_s, "mean": trials.mean(), "sem": trials.sem()}
            tables.append(pd.DataFrame({"region": region, "trial_type": name, **curve}))
    return pd.concat(tables, ignore_index=True)
