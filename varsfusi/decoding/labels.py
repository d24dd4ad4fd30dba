"""Which trials are decoded, and as what class."""

import numpy as np
import pandas as pd

from varsfusi.decoding.cutting import Trials
from varsfusi.decoding.decoding_settings import DecodingSettings
from varsfusi.decoding.validation import balanced
from varsfusi.errors import InputError, choose
from varsfusi.io.events import as_labels, column_named

STRATUM = "\nstratum"
"""A column of the chosen trials: the values of the columns over which the classes are balanced."""
_OWN_TYPE = "its trial_type"
_MAX_CLASSES = 32
_MAX_LEVELS = 8
_LEAST_KEPT = 0.25  # of the trials, for a column to be balanced over unasked


def labelled_events(events: pd.DataFrame, settings: DecodingSettings, notes: list[str]) -> pd.DataFrame:
    """The events to decode, with their classes as `trial_type`."""
    column = column_named(events, settings.label or "trial_type")
    if (unnamed := int(events[column].isna().sum())) and not (
        column == "trial_type" and events.attrs.get("doubts")
    ):
        notes.append(f"{unnamed} event(s) have no {column}, and are left out.")
    events = events.dropna(subset=column)
    if column != "trial_type":
        events = events.assign(**{_OWN_TYPE: events["trial_type"], "trial_type": as_labels(events[column])})
        events = events if column in ("onset", "duration") else events.drop(columns=column)
    for name in settings.classes:
        choose("class", name, *events["trial_type"].unique()[:_MAX_CLASSES])
    events = events[events["trial_type"].isin(settings.classes)] if settings.classes else events
    if not 2 <= (count := events["trial_type"].nunique()) <= _MAX_CLASSES:
        raise InputError(
            f"expected 2 to {_MAX_CLASSES} classes, found {count}",
            "Name them in a trial_type column, or pass --label.",
        )
    if events["onset"].duplicated().any():  # a twin in the training set would give a test trial away
        twice = events["onset"][events["onset"].duplicated()].iloc[0]
        raise InputError(f"has two trials at {twice:g} s", "Remove one, or choose with --classes.")
    return events


def _strata(events: pd.DataFrame, columns: list[str]) -> np.ndarray:
    return (
        events.groupby(columns, dropna=False).ngroup().to_numpy() if columns else np.zeros(len(events), int)
    )


def _columns_to_balance(trials: Trials, settings: DecodingSettings, notes: list[str]) -> list[str]:
    """Those that were named; or with a `label`, every other column of a few repeated values that allows it."""
    events = trials.events
    if settings.balance_over is not None:
        is_relabelled = _OWN_TYPE in events
        names = [column_named(events, name) for name in settings.balance_over]
        return [_OWN_TYPE if name == "trial_type" and is_relabelled else name for name in names]
    columns: list[str] = []
    for name in events.columns.drop(["onset", "duration", "trial_type"]) if settings.label else ():
        if not 2 <= events[name].nunique(dropna=False) <= min(_MAX_LEVELS, len(events) / 2):
            continue
        kept = balanced(trials.labels, np.random.default_rng(0), _strata(events, [*columns, name]))
        if len(kept) >= _LEAST_KEPT * len(events):
            columns.append(name)
        else:
            notes.append(f"The classes go together with {name}, so the decoder may be reading that instead.")
    return columns


def usable_trials(
    trials: Trials, classes: list[str], fewest: int, settings: DecodingSettings, notes: list[str]
) -> Trials:
    """Balanced if the settings say so, with at least the `fewest` of each of the `classes`."""

    def counts() -> pd.Series:
        return trials.events["trial_type"].value_counts().reindex(classes, fill_value=0)

    if counts().min() < fewest:
        raise InputError(
            f"the class {counts().idxmin()!r} has {counts().min()} trial(s) in the series, and needs {fewest}",
            "Check its spelling and the onsets, or choose the others with --classes.",
        )
    columns = _columns_to_balance(trials, settings, notes) if settings.balance else []
    trials.events = trials.events.assign(**{STRATUM: (strata := _strata(trials.events, columns))})
    if settings.balance and (columns or counts().nunique() > 1):
        trials = trials.only(balanced(trials.labels, np.random.default_rng(settings.seed), strata))
        over = f", within each value of {' and '.join(columns)}" if columns else ""
        if counts().min() < fewest:
            raise InputError(
                f"has {counts().min()} trial(s) of each class{over}", "Balance over fewer columns."
            )
        notes.append(f"Classes are balanced to {counts().min()} trials each{over}.")
    return trials
