"""95% intervals of means, and of paired differences between two methods."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from varsfusi.reporting.tables import FEWEST_FOR_INTERVAL


class Estimate(NamedTuple):
    mean: float
    half_width: float
    """NaN if there are too few values."""
    over: str
    """What the interval is over, in words."""


def interval(values: pd.Series) -> float:
    """Half the width of the t interval of a mean; NaN for too few values."""
    values = values.dropna()
    if len(values) < FEWEST_FOR_INTERVAL:
        return np.nan
    return float(stats.t.ppf(0.975, len(values) - 1) * values.sem())


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def estimate(table: pd.DataFrame, unit: str = "animal") -> Estimate:
    """The mean of a table with a row per animal (or other `unit`) and a column per training seed.

    Another animal and another seed would each move it, so their variances add. The degrees of freedom are
    Satterthwaite's. What the two share is counted twice, which errs on the wide side.
    """
    by_unit, by_seed = table.mean(axis=1), table.mean(axis=0)
    over = _counted(len(by_unit), unit)
    if len(by_seed) == 1 or len(by_unit) < FEWEST_FOR_INTERVAL:
        return Estimate(float(by_unit.mean()), interval(by_unit), over)
    variances = np.array([by_unit.sem(), by_seed.sem()]) ** 2
    half_width = 0.0
    if variances.any():
        freedom = variances.sum() ** 2 / np.sum(variances**2 / (np.array(table.shape) - 1))
        half_width = float(stats.t.ppf(0.975, freedom) * np.sqrt(variances.sum()))
    return Estimate(float(by_unit.mean()), half_width, f"{over}, {len(by_seed)} seeds")


def paired(terms: list[tuple[float, pd.DataFrame]], metric: str) -> Estimate:
    """The sum of `weight * metric` over the terms, taken for each animal and seed before any mean.

    Each term's rows are those of one method in one case. With too few animals, recordings stand in for them.
    A method that ran with one seed is paired with every seed of the others.
    """
    first = terms[0][1]
    unit = "animal"
    if first["animal"].nunique() < FEWEST_FOR_INTERVAL <= first["recording"].nunique():
        unit = "recording"
    tables = [
        weight * rows.assign(seed=rows["seed"].fillna(0)).pivot_table(metric, unit, "seed")
        for weight, rows in terms
    ]
    total = 0 * max(tables, key=lambda table: table.shape[1])
    for table in tables:
        total = total.add(table.iloc[:, 0], axis=0) if table.shape[1] == 1 else total + table
    return estimate(total.dropna(how="all").dropna(axis=1), unit)
