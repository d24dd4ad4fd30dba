"""The regressors of a run."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import signal

from varsfusi.errors import InputError
from varsfusi.io.bids import confounds_path
from varsfusi.io.tables import column_key, read_table
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.signals.haemodynamics import USUAL_PEAK_S, gamma_response, published_response
from varsfusi.signals.trials import period_s

_LONGEST_RESPONSE_S = 60.0  # after its event; every kernel is below 1e-4 by then

Response = str | float
"""A kernel's name, or the seconds at which a gamma kernel peaks."""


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


def _response(since_s: np.ndarray, duration_s: float, response: Response, period: float) -> np.ndarray:
    if response == "boxcar":
        return _boxcar(since_s, duration_s, period)
    if isinstance(response, str) and response != "gamma":
        return published_response(since_s, duration_s, response)
    return gamma_response(since_s, duration_s, USUAL_PEAK_S if isinstance(response, str) else response)


def event_regressor(
    events: pd.DataFrame, times_s: np.ndarray, response: Response, sizes: ArrayLike = 1.0
) -> np.ndarray:
    """The summed responses to these events, each of its size."""
    course = np.zeros(len(times_s))
    period = period_s(times_s)
    for onset, duration, size in np.broadcast(events["onset"], events["duration"], sizes):
        near = slice(
            *np.searchsorted(times_s, [onset - period, onset + duration + _LONGEST_RESPONSE_S + period])
        )
        course[near] += size * _response(times_s[near] - onset, duration, response, period)
    return course


def continuous_regressor(
    values: np.ndarray, sampled_s: np.ndarray, times_s: np.ndarray, response: Response
) -> np.ndarray:
    """Blood's answer at `times_s` to a quantity that was `sampled_s`. A lasting unit of it gives 1."""
    if response == "boxcar":
        return np.interp(times_s, sampled_s, values)
    step = period_s(sampled_s) / 4
    fine_s = np.arange(sampled_s[0] - _LONGEST_RESPONSE_S, sampled_s[-1] + 8 * step, step)
    kernel = _response(np.arange(0, _LONGEST_RESPONSE_S, step) + step / 2, step, response, step)
    answer = signal.fftconvolve(np.interp(fine_s, sampled_s, values), kernel)[: len(fine_s)]
    return np.interp(times_s, fine_s, answer)


def task_regressors(events: pd.DataFrame, times_s: np.ndarray, response: Response) -> pd.DataFrame:
    """A column per condition, which reaches 1 in a long event."""
    groups = events.groupby("trial_type") if len(events) else ()
    return pd.DataFrame(
        {str(name): event_regressor(of_type, times_s, response) for name, of_type in groups},
        range(len(times_s)),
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
    else:
        held = pd.DataFrame() if series.confounds is None else series.confounds.reset_index(drop=True)
        if series.path is not None:  # the file says which line of a column is no number
            held = held.select_dtypes(["number", "bool"])
        by_key = {column_key(str(column)): column for column in held}
        found = {name: name if name in held else by_key.get(column_key(name)) for name in names}
        table = pd.DataFrame({name: held[column] for name, column in found.items() if column is not None})
        if missing := [name for name in names if name not in table]:
            table = pd.concat([table, _confounds_beside(series, missing)], axis=1)
        table = table[names]
    if len(table) != len(series) or not all(map(pd.api.types.is_numeric_dtype, table.dtypes)):
        raise InputError(
            f"expected confounds as numbers in {len(series)} rows, one per image, found {table.shape}"
        )
    table = table.astype(float).replace([np.inf, -np.inf], np.nan).reset_index(drop=True)
    if empty := [str(name) for name, is_empty in table.isna().all().items() if is_empty]:
        warnings.warn(
            f"No image has a value for {', '.join(empty)}, so nothing is fitted for it.", stacklevel=1
        )
    return replace(series, confounds=(table - table.mean()).fillna(0))
