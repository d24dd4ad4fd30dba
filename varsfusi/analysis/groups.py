"""Statistics over runs and subjects, of maps in the template's grid and of regions' time courses alike."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from varsfusi.analysis.pipeline import Group
from varsfusi.errors import import_extra
from varsfusi.signals.statistics import corrected, t_map, t_test


@dataclass
class Unit:
    """One run's result for one condition, or several pooled. NaN is what it does not cover."""

    effect: np.ndarray
    variance: np.ndarray
    freedom: int
    course: np.ndarray
    """(regions, lags): the mean over trials."""
    course_sem: np.ndarray


def _nan_quietly(function: Callable[..., np.ndarray], values: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):  # voxels that nobody covers
        return function(values, axis=0)


def standard_error(values: np.ndarray) -> np.ndarray:
    """Of the mean along axis 0, without NaN."""
    count = np.isfinite(values).sum(0)
    return np.where(count > 1, _nan_quietly(np.nanstd, values) / np.sqrt(np.maximum(count - 1, 1)), np.nan)


def mean_of(values: np.ndarray) -> np.ndarray:
    return _nan_quietly(np.nanmean, values)


def fixed_effects(units: Iterable[Unit]) -> Unit:
    """Effects weighed by their precision: `sum(effect / variance) / sum(1 / variance)`. It holds one map at a time."""
    total, precision, freedom, courses, errors = 0.0, np.zeros(()), 0, [], []
    for unit in units:
        weight = np.where(unit.variance > 0, 1 / np.where(unit.variance > 0, unit.variance, 1), 0).astype(
            float
        )
        total, precision, freedom = (
            total + weight * np.nan_to_num(unit.effect),
            precision + weight,
            freedom + unit.freedom,
        )
        courses.append(unit.course)
        errors.append(unit.course_sem)
    variance = np.where(precision > 0, 1 / np.where(precision > 0, precision, 1), np.nan)
    error = np.sqrt(mean_of(np.square(errors)) / len(errors))
    return Unit(
        (total * variance).astype(np.float32),
        variance.astype(np.float32),
        freedom,
        mean_of(np.array(courses)),
        error,
    )


@dataclass
class Result:
    """One test."""

    title: str
    test: str
    """`fixed`, `onesample`, `twosample` or `paired`."""
    t: np.ndarray
    p: np.ndarray
    """Corrected."""
    correction: str
    maps: dict[str, np.ndarray]
    """Other maps to write, by statistic."""
    courses: dict[str, np.ndarray] = field(default_factory=dict)
    """(regions, lags) by statistic."""
    units: str = ""


def _family_wise(first: np.ndarray, second: np.ndarray | None, tested: np.ndarray, count: int) -> np.ndarray:
    """From the largest |t| of each permutation: of the signs, or of the two groups, whose variance it pools."""
    library = import_extra("nilearn.mass_univariate", "analysis")
    values = first[:, tested] if second is None else np.concatenate([first[:, tested], second[:, tested]])
    membership = (np.arange(len(values)) < len(first))[:, None] * 1.0
    p = np.full(tested.shape, np.nan)
    if tested.any():
        with warnings.catch_warnings(action="ignore"):
            found = library.permuted_ols(membership, values.astype(float), n_perm=count, random_state=0)
        p[tested] = 10 ** -found["logp_max_t"][0]
    return p


def fixed_result(title: str, units: list[Unit], settings: Group, kind: str) -> Result:
    """With the mean and the median of the units. There is nothing to permute, so that correction is Bonferroni's."""
    pooled, effects = fixed_effects(units), np.array([unit.effect for unit in units])
    test = t_map(pooled.effect, pooled.variance, pooled.freedom)
    correction = settings.correction.replace("permutation", "bonferroni")
    maps = {"effect": pooled.effect, "variance": pooled.variance}
    maps |= {"mean": mean_of(effects), "median": _nan_quietly(np.nanmedian, effects)}
    courses = np.array([unit.course for unit in units])
    summary = {"mean": mean_of(courses), "median": _nan_quietly(np.nanmedian, courses)}
    summary["sem"] = standard_error(courses) if len(units) > 1 else pooled.course_sem
    return Result(
        title,
        "fixed",
        test.t,
        corrected(test.p, correction),
        correction,
        maps,
        summary,
        f"{len(units)} {kind}(s)",
    )


def random_result(
    title: str, test: str, first: list[Unit], second: list[Unit], settings: Group, kind: str
) -> Result:
    """A t test over units, in the voxels that all of them cover. Paired units are in the same order."""

    def samples(name: str) -> tuple[np.ndarray, np.ndarray | None]:
        one, other = (np.array([getattr(unit, name) for unit in units]) for units in (first, second))
        return (one - other, None) if test == "paired" else (one, other if second else None)

    def difference(one: np.ndarray, other: np.ndarray | None) -> np.ndarray:
        return mean_of(one) - (0 if other is None else mean_of(other))

    effects, courses = samples("effect"), samples("course")
    found = t_test(*effects)
    if settings.correction == "permutation":
        p = _family_wise(*effects, ~np.isnan(found.p), settings.permutations)
    else:
        p = corrected(found.p, settings.correction)
    over_time = t_test(*courses)
    spread = np.sqrt(sum(standard_error(own) ** 2 for own in courses if own is not None))
    summary = {"mean": difference(*courses), "sem": spread, "t": over_time.t, "p": over_time.p}
    count = f"{len(first)} and {len(second)}" if test == "twosample" else len(first)
    return Result(
        title,
        test,
        found.t,
        p,
        settings.correction,
        {"effect": difference(*effects)},
        summary,
        f"{count} {kind}s",
    )
