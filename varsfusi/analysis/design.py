"""The regressors of a run."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from varsfusi.errors import InputError, import_extra
from varsfusi.io.bids import confounds_path
from varsfusi.io.series import DopplerSeries
from varsfusi.io.tables import column_key, read_table
from varsfusi.signals.haemodynamics import gamma_response
from varsfusi.signals.trials import one_image_per_block, period_s


def with_durations(events: pd.DataFrame, period: float) -> pd.DataFrame:
    """The events that have a type. None is shorter than an image, and one without a duration lasts 1 s."""
    events = events.dropna(subset="trial_type")
    durations = events["duration"].where(events["duration"] > 0, 1.0)
    return events.assign(duration=durations.clip(lower=period)).reset_index(drop=True)


def _regressor(events: pd.DataFrame, times_s: np.ndarray, response: str) -> np.ndarray:
    onsets, durations = events["onset"].to_numpy(), events["duration"].to_numpy()
    if response in ("spm", "glover"):
        models = import_extra("nilearn.glm.first_level", "analysis")
        with warnings.catch_warnings(action="ignore"):  # events before the first image
            return models.compute_regressor((onsets, durations, np.ones(len(events))), response, times_s)[0][
                :, 0
            ]
    course = np.zeros(len(times_s))
    for onset, duration in zip(onsets, durations, strict=True):
        since = times_s - onset
        course += (
            gamma_response(since, duration) if response == "gamma" else (since >= 0) & (since < duration)
        )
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


def read_confounds(series: DopplerSeries, names: list[str]) -> np.ndarray:
    """(images, names), averaged over blocks as the series will be. A missing value is its column's mean."""
    assert series.path is not None
    if not names:
        return np.zeros((len(one_image_per_block(series)), 0))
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
    columns = [
        table.header.index(name) if name in table.header else keys.index(column_key(name)) for name in names
    ]
    frame = pd.DataFrame({at: table.numbers(at, columns) for at in columns}).replace(
        [np.inf, -np.inf], np.nan
    )
    values = (frame - frame.mean()).fillna(0).to_numpy()[..., None]
    traces = replace(series, reader=lambda part: values[part], shape=values.shape)
    return np.asarray(one_image_per_block(traces), float)[..., 0]
