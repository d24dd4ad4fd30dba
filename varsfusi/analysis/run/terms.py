"""What a run's model maps: its conditions, their modulation from trial to trial, and continuous quantities."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from varsfusi.analysis.contrasts import contrast_rows, contrast_weights
from varsfusi.analysis.design import Response, continuous_regressor, event_regressor, task_regressors
from varsfusi.analysis.pipeline import Glm
from varsfusi.errors import InputError
from varsfusi.io.events import column_named

MAX_TERMS = 1000
"""The most terms that one model may have, with a term for each trial or bin."""
_REST_NAMES = ("rest", "baseline", "off", "blank", "fixation", "iti", "control")
_COVERED = 0.95


def _sizes(events: pd.DataFrame, column: str) -> pd.Series:
    values = events[column_named(events, column)]
    numbers = pd.to_numeric(values, errors="coerce")
    if (wrong := values.notna() & ~np.isfinite(numbers)).any():
        raise InputError(
            f"the events' column {column!r} has {values[wrong].iloc[0]!r}, which is not a number",
            "A modulator needs plain numbers such as 12.5, or n/a.",
        )
    return numbers


def modulations(events: pd.DataFrame, columns: Sequence[str]) -> dict[str, pd.DataFrame]:
    """By `CONDITION_by_COLUMN`: the condition's events, with the column less its mean as `size`, if that varies."""
    terms = {}
    for column in columns if len(events) else ():
        for name, of_type in events.assign(size=_sizes(events, column)).groupby("trial_type"):
            if of_type["size"].nunique() > 1:
                terms[f"{name}_by_{column}"] = of_type.assign(
                    size=(of_type["size"] - of_type["size"].mean()).fillna(0)
                )
    return terms


def term_names(events: pd.DataFrame, modulators: Sequence[str], regressors: Sequence[str]) -> list[str]:
    """All that a contrast may name."""
    names = [*sorted(events["trial_type"].dropna().unique()), *modulations(events, modulators), *regressors]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0]!r} is both a trial type and a regressor", "Rename one.")
    return names


def listed_rest(events: pd.DataFrame, times_s: np.ndarray) -> str | None:
    """The trial type that stands for rest, if the events leave no other time to measure against."""
    names = list(events["trial_type"].unique())
    rests = [name for rest in _REST_NAMES for name in names if str(name).strip().lower() == rest]
    if not rests or len(names) < 2:
        return None
    return rests[0] if np.mean(event_regressor(events, times_s, "boxcar") > 0) >= _COVERED else None


def check_contrasts(settings: Glm, names: Sequence[str]) -> None:
    """Refuse a contrast or an F test that cannot be read with these terms."""
    if twice := {*settings.contrasts, *settings.f_tests} & set(names):
        raise InputError(f"the contrast {twice.pop()!r} has a condition's name", "Rename it.")
    for expression in settings.contrasts.values():
        contrast_weights(expression, names)
    for expression in settings.f_tests.values():
        contrast_rows(expression, names)


@dataclass
class Terms:
    """Regressors at any times, since the planes of a volume may each have their own."""

    events: pd.DataFrame
    conditions: list[str]
    """The trial types to map. Any others are modelled and not reported, as are the `untyped` events."""
    untyped: pd.DataFrame
    response: Response
    continuous: pd.DataFrame
    """A column per quantity, indexed by time in seconds."""
    modulated: dict[str, pd.DataFrame] = field(default_factory=dict)
    event_response: str | None = None
    """The response shape of the `events`, if it is not the `response`."""
    rest: str | None = None
    """The trial type that is the baseline. It has no regressor, and its effect is 0."""

    @property
    def names(self) -> list[str]:
        return [*self.conditions, *self.modulated, *self.continuous]

    def at(self, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(images, names), and (images, any) of what is not reported."""
        by_type = task_regressors(self.events, times_s, self.event_response or self.response)
        columns = [by_type[name] for name in self.conditions]
        for events in self.modulated.values():
            columns.append(event_regressor(events, times_s, self.response, events["size"]))
        for _, values in self.continuous.items():
            columns.append(
                continuous_regressor(values.to_numpy(), values.index.to_numpy(), times_s, self.response)
            )
        others = [
            by_type.drop(columns=[*self.conditions, self.rest], errors="ignore"),
            task_regressors(self.untyped, times_s, self.response),
        ]
        return np.column_stack(columns), np.column_stack(others).astype(float)

    def _with_events(self, events: pd.DataFrame, conditions: list[str], response: str | None) -> "Terms":
        if len(conditions) > MAX_TERMS:
            raise InputError(f"would need {len(conditions)} regressors, above the limit of {MAX_TERMS}")
        return replace(self, events=events, conditions=conditions, modulated={}, event_response=response)

    def by_trial(self, accepted: np.ndarray) -> "Terms":
        """Each event is a condition of its own. The first names are those of the `accepted` ones."""
        numbers = np.arange(len(self.events)).astype(str)
        events = self.events.assign(trial_type=numbers)[self.events["trial_type"] != self.rest]
        return self._with_events(events, numbers[accepted].tolist(), None)

    def in_bins(self, bin_s: float, count: int) -> "Terms":
        """A finite impulse response. The first names are those of each condition's `count` bins in turn."""
        events = self.events[self.events["trial_type"] != self.rest]
        binned = [
            events.assign(
                onset=events["onset"] + bin_s * number,
                duration=bin_s,
                trial_type=events["trial_type"] + f"\n{number}",
            )
            for number in range(min(count, MAX_TERMS))
        ]
        names = [f"{condition}\n{number}" for condition in self.conditions for number in range(count)]
        return self._with_events(pd.concat(binned), names, "boxcar")
