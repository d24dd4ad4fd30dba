"""Statistics over runs and subjects, of maps in the template's grid and of regions' time courses alike."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from varsfusi.analysis.pipeline import Group
from varsfusi.analysis.study.resampling import FEWEST_TO_TURN, cluster_p, least_p, peak_p
from varsfusi.reporting.words import counted
from varsfusi.signals.statistics import corrected, t_map, t_test

TESTS = {
    "fixed": "fixed effects",
    "onesample": "one-sample t",
    "twosample": "two-sample t",
    "paired": "paired t",
}
_RESAMPLED = ("permutation", "cluster")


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
    """The standard error of the mean along axis 0, without NaN."""
    count = np.isfinite(values).sum(0)
    return np.where(count > 1, _nan_quietly(np.nanstd, values) / np.sqrt(np.maximum(count - 1, 1)), np.nan)


def mean_of(values: np.ndarray) -> np.ndarray:
    return _nan_quietly(np.nanmean, values)


def _courses(courses: list[np.ndarray], errors: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    return mean_of(np.array(courses)), np.sqrt(mean_of(np.square(errors)) / len(errors))


def fixed_effects(units: Iterable[Unit]) -> Unit:
    """Effects weighed by their precision: `sum(effect / variance) / sum(1 / variance)`. It holds one map at a time.

    The weights are estimates, which adds to the variance (Meier, 1953).
    """
    total, precision, over_freedom, squared_over_freedom = np.zeros((4, 1))
    freedom = 0
    courses = []
    errors = []
    for unit in units:
        weight = 1 / np.where(unit.variance > 0, unit.variance, np.inf).astype(float)
        total = total + weight * np.nan_to_num(unit.effect)
        precision = precision + weight
        over_freedom = over_freedom + weight / unit.freedom
        squared_over_freedom = squared_over_freedom + weight**2 / unit.freedom
        freedom += unit.freedom
        courses.append(unit.course)
        errors.append(unit.course_sem)
    variance = 1 / np.where(precision > 0, precision, np.nan)
    inflation = 1 + 4 * (over_freedom * variance - squared_over_freedom * variance**2)
    maps = (values.astype(np.float32) for values in (total * variance, variance * inflation))
    return Unit(next(maps), next(maps), freedom, *_courses(courses, errors))


def equal_effects(units: list[Unit]) -> Unit:
    """The plain mean, as of an animal's sessions: a day with more runs tells no more about the animal."""
    effects = np.array([np.where(unit.variance > 0, unit.effect, np.nan) for unit in units])
    variances = np.array([np.where(unit.variance > 0, unit.variance, np.nan) for unit in units])
    variance = mean_of(variances) / np.maximum(np.isfinite(variances).sum(0), 1, dtype=np.float32)
    courses = _courses([unit.course for unit in units], [unit.course_sem for unit in units])
    return Unit(mean_of(effects), variance, sum(unit.freedom for unit in units), *courses)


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
    """In words, such as `3 and 8 subjects`."""
    kind: str = ""
    """What the units are: `subject`, `session` or `run`."""
    least_p: float = 0.0
    """No effect, however strong, can get a lower p from this correction."""
    fewest: int = 0
    """The units of a t test, or of its smaller group."""
    conditions: tuple[str, ...] = ()
    """What was measured: one condition, or the two that are compared."""
    freedom: tuple[float, ...] = ()
    """That of `t`. Welch's test has none, since each voxel has its own."""

    @property
    def test_words(self) -> str:
        return f"{TESTS[self.test]} of {self.units}"


def fixed_result(title: str, units: list[Unit], settings: Group, kind: str) -> Result:
    """With the mean and the median of the units. There is nothing to permute, so that correction is Bonferroni's."""
    pooled = fixed_effects(units)
    effects = np.array([unit.effect for unit in units])
    test = t_map(pooled.effect, pooled.variance, pooled.freedom)
    correction = "bonferroni" if settings.correction in _RESAMPLED else settings.correction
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
        counted(len(units), kind),
        kind,
        freedom=(pooled.freedom,),
    )


def random_result(
    title: str, test: str, first: list[Unit], second: list[Unit], settings: Group, kind: str
) -> Result:
    """A t test over units, in the voxels that all of them cover. Paired units are in the same order."""
    correction = settings.correction
    is_two_groups = test == "twosample"
    if correction in _RESAMPLED and is_two_groups and min(len(first), len(second)) < FEWEST_TO_TURN:
        correction = "bonferroni"
    flips_signs = correction in _RESAMPLED and not is_two_groups

    def samples(name: str) -> tuple[np.ndarray, np.ndarray | None]:
        one = np.array([getattr(unit, name) for unit in first])
        other = np.array([getattr(unit, name) for unit in second])
        return (one - other, None) if test == "paired" else (one, other if second else None)

    def difference(one: np.ndarray, other: np.ndarray | None) -> np.ndarray:
        return mean_of(one) - (0 if other is None else mean_of(other))

    def adjusted(values: tuple[np.ndarray, np.ndarray | None], p: np.ndarray) -> np.ndarray:
        if correction in _RESAMPLED:
            return peak_p(*values, ~np.isnan(p), settings.permutations)
        return corrected(p, correction)

    effects, courses = samples("effect"), samples("course")
    found, over_time = t_test(*effects), t_test(*courses)
    if correction == "cluster":
        p = cluster_p(*effects, ~np.isnan(found.p), settings.cluster_p, settings.permutations)
    else:
        p = adjusted(effects, found.p)
    spread = np.sqrt(sum(standard_error(course) ** 2 for course in courses if course is not None))
    summary = {"mean": difference(*courses), "sem": spread, "t": over_time.t}
    summary |= {
        "p": adjusted(courses, over_time.p),
        "p_uncorrected": over_time.p,
    }  # over all regions and times
    count = f"{len(first)} and {len(second)}" if is_two_groups else len(first)
    return Result(
        title,
        test,
        found.t,
        p,
        correction,
        {"effect": difference(*effects)},
        summary,
        f"{count} {kind}s",
        kind,
        least_p(len(first), settings.permutations) if flips_signs else 0.0,
        min(len(first), len(second or first)),
        freedom=() if is_two_groups else (len(first) - 1,),
    )
