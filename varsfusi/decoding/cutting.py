"""Cut a series into trials. A sample that does not count is NaN in them."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from varsfusi.errors import InputError
from varsfusi.io.series import PlainSeries
from varsfusi.signals.artefacts import spoiled_images
from varsfusi.signals.missing import clear_missing
from varsfusi.signals.trials import align, lags_over, period_s

_MAX_TRIAL_BYTES = 4 << 30
_MOST_SKIPPED = 3  # images in a row; a longer gap is a pause in the acquisition


@dataclass
class Trials:
    images: np.ndarray
    """(trials, lags, *image)."""
    lags: np.ndarray
    period_s: float
    events: pd.DataFrame
    """A row per trial."""
    own_centres_s: np.ndarray
    """(trials, lags): from the event to the middle of each image."""
    own_ends_s: np.ndarray
    """(trials, lags): and to its end."""

    @property
    def labels(self) -> np.ndarray:
        return self.events["trial_type"].to_numpy(str)

    @property
    def centres_s(self) -> np.ndarray:
        """The middle of each lag, averaged over the trials: events fall anywhere between two images."""
        return self.own_centres_s.mean(0).round(3)

    @property
    def ends_s(self) -> np.ndarray:
        """The end of each lag, averaged over the trials."""
        return self.own_ends_s.mean(0).round(3)

    @property
    def counted(self) -> np.ndarray:
        """(trials, lags): whether any of each image counts."""
        return np.array([np.isfinite(trial).reshape(len(trial), -1).any(1) for trial in self.images])

    def only(self, kept: np.ndarray) -> "Trials":
        return replace(
            self,
            images=self.images[kept],
            events=self.events.iloc[kept],
            own_centres_s=self.own_centres_s[kept],
            own_ends_s=self.own_ends_s[kept],
        )


def _slots(onsets_s: np.ndarray, period: float) -> np.ndarray:
    """Each image's place in a series that also has the images which the acquisition skipped."""
    steps = np.floor(np.diff(onsets_s) / period + 0.25).astype(int)
    return np.append(0, np.cumsum(np.where(steps > _MOST_SKIPPED + 1, 1, steps.clip(1))))


def _read(series: PlainSeries, slots: np.ndarray, firsts: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The trials that begin at the slots `firsts`. A voxel that most images lack is outside the field, and 0."""
    images = np.full(shape, np.nan, np.float32)
    present = 0
    seen = np.zeros(series.image_shape, int)
    for trial, first in zip(images, firsts, strict=True):
        start, stop = np.searchsorted(slots, [first, first + len(trial)])
        trial[slots[start:stop] - first] = series.samples(slice(start, stop))
        lost = clear_missing(trial.copy()).lost
        trial[lost] = np.nan
        trial[np.isinf(trial)] = np.nan
        present += np.sum(~lost)
        seen += np.isfinite(trial).sum(0)
    if (outside := seen < present / 2).any():
        for trial in images:
            is_there = np.isfinite(trial).reshape(len(trial), -1).any(1)
            trial[:, outside] = np.where(is_there, 0, np.nan)[:, None]
    return images


def cut_trials(
    series: PlainSeries, events: pd.DataFrame, before_s: float, needed_s: float, after_s: float
) -> Trials:
    """The events that the series covers from `before_s` to `needed_s`, as far towards `after_s` as all reach."""
    recorded_s = np.asarray(series.onsets_s)
    events_s = events["onset"].to_numpy()
    period = period_s(recorded_s)
    length_s = recorded_s[-1] - recorded_s[0] + period
    if before_s + needed_s > length_s:
        raise InputError(
            f"is shorter than one trial of {before_s + needed_s:g} s", "Check the times.", series.path
        )
    slots = _slots(recorded_s, period)
    onsets_s = np.interp(np.arange(slots[-1] + 1), slots, recorded_s)
    lags = lags_over(before_s, min(max(needed_s, after_s), length_s), period)
    places = align(onsets_s, events_s, lags)
    covered = (places[:, : len(lags_over(before_s, needed_s, period))] >= 0).all(1)
    if not covered.any():
        raise InputError(
            f"runs from {onsets_s[0]:g} to {onsets_s[-1]:g} s, and holds none of the trials, which start from "
            f"{events_s.min():g} to {events_s.max():g} s",
            "Onsets are in seconds on the series' clock.",
            series.path,
        )
    reach = int(np.cumprod((places[covered] >= 0).all(0)).sum())
    places = places[covered, :reach]
    shape = (*places.shape, *series.image_shape)
    if 4 * math.prod(shape) > _MAX_TRIAL_BYTES:
        raise InputError(
            f"its trials have the shape {shape}, above the limit of 4 GiB",
            "Shorten them, or average more images with --bin.",
            series.path,
        )
    starts_s = onsets_s[places] - events_s[covered, None]
    duration_s = series.image_duration_s or 0.0
    return Trials(
        _read(series, slots, places[:, 0], shape),
        lags[:reach],
        period,
        events[covered],
        own_centres_s=starts_s + duration_s / 2,
        own_ends_s=starts_s + (duration_s or period),  # without a duration, it may last until the next
    )


def mark_spoiled(trials: Trials, is_power: bool) -> int:
    """Turn bursts, dips and images of another plane into NaN, and count them. The classes have no say."""
    times_s = trials.events["onset"].to_numpy()[:, None] + trials.own_centres_s
    # Trials may overlap, so each image is judged once, and in the order of time.
    _, firsts, places = np.unique(times_s.ravel().round(5), return_index=True, return_inverse=True)
    images = trials.images[np.unravel_index(firsts, times_s.shape)]
    spoiled = spoiled_images(images, ~clear_missing(images).lost, trials.period_s, is_power)
    trials.images[spoiled[places].reshape(times_s.shape)] = np.nan
    return int(spoiled.sum())
