"""The regressors of a run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from varsfusi.errors import InputError
from varsfusi.io.bids import confounds_path
from varsfusi.io.series import DopplerSeries
from varsfusi.io.tables import column_key, read_table
from varsfusi.signals.haemodynamics import fmri_response, gamma_response
from varsfusi.signals.trials import period_s


def with_durations(events: pd.DataFrame) -> pd.DataFrame:
    """The events that have a type. One without a duration lasts 1 s."""
    events = events.dropna(subset="trial_type")
    return events.assign(duration=events["duration"].where(events["duration"] > 0, 1.0)).reset_index(
        drop=True
    )


def _boxcar(since_s: np.ndarray, duration_s: float, period: float) -> np.ndarray:
    """An event that is shorter than an image counts by the share of each image that it covers."""
    if duration_s >= period * (1 - 1e-6):
        return 1.0 * ((since_s >= 0) & (since_s < duration_s))
    return (
        np.clip(since_s + period / 2, 0, duration_s) - np.clip(since_s - period / 2, 0, duration_s)
    ) / period


def _regressor(events: pd.DataFrame, times_s: np.ndarray, response: str) -> np.ndarray:
    course, period = np.zeros(len(times_s)), period_s(times_s)
    for onset, duration in zip(events["onset"], events["duration"], strict=True):
        if response == "boxcar":
            course += _boxcar(times_s - onset, duration, period)
        elif response == "gamma":
            course += gamma_response(times_s - onset, duration)
        else:
            course += fmri_response(times_s - onset, duration, response)
    return course


def task_regressors(events: pd.DataFrame, times_s: np.ndarray, response: str) -> pd.DataFrame:
    """A column per condition, which reaches 1 in a long event."""
    groups = events.groupby("trial_type")
    return pd.DataFrame(
        {str(name): _regressor(own, times_s, response) for name, own in groups}, range(len(times_s))
    )


def drift_regressors(times_s: np.ndarray, slowest_s: float) -> np.ndarray:
    """A constant, and the cosines whose period is longer than `slowest_s`."""
    span = times_s[-1] - times_s[0] + period_s(times_s)
    count = min(int(2 * span / slowest_s), len(times_s) // 2) if slowest_s else 0
    return np.cos(
        np.pi * np.outer((times_s - times_s[0] + period_s(times_s) / 2) / span, np.arange(count + 1))
    )


def _confounds_beside(series: DopplerSeries, names: list[str]) -> pd.DataFrame:
    if series.path is None:
        held = [] if series.confounds is None else list(series.confounds)
        raise InputError(
            f"the series has not all of the confounds {names}, but {held}", "Give them as a data frame."
        )
    table = read_table(
        confounds_path(series.path),
        lambda cells: set(map(column_key, names)) <= set(map(column_key, cells)),
        " and ".join(names),
    )
    if len(table.rows) != len(series):
        raise InputError(
            f"has {len(table.rows)} rows for {len(series)} images", "Give one per image.", table.path
        )
    keys = table.column_keys
    columns = {
        name: table.header.index(name) if name in table.header else keys.index(column_key(name))
        for name in names
    }
    return pd.DataFrame({name: table.numbers(column, columns.values()) for name, column in columns.items()})


def with_confounds(series: DopplerSeries, confounds: Sequence[str] | pd.DataFrame) -> DopplerSeries:
    """The series with just these as its `confounds`, less their means. A missing value is its column's mean.

    Names are of columns that the series holds, or else of the table beside its file.
    """
    if isinstance(confounds, pd.DataFrame):
        table = confounds
    elif not (names := [confounds] if isinstance(confounds, str) else list(confounds)):
        table = pd.DataFrame(index=range(len(series)))
    elif series.confounds is not None and set(names) <= set(series.confounds):
        table = series.confounds[names]
    else:
        table = _confounds_beside(series, names)
    if len(table) != len(series) or not all(map(pd.api.types.is_numeric_dtype, table.dtypes)):
        raise InputError(
            f"expected confounds as numbers in {len(series)} rows, one per image, found {table.shape}"
        )
    table = table.astype(float).replace([np.inf, -np.inf], np.nan).reset_index(drop=True)
    return replace(series, confounds=(table - table.mean()).fillna(0))
