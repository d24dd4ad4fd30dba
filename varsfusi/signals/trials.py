"""Cut a series into trials."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from varsfusi.errors import InputError
from varsfusi.io.series import AnySeries, PlainSeries
from varsfusi.signals.missing import clear_missing

_MAX_TRIAL_BYTES = 4 << 30
_MOST_LOST = 0.25  # of a trial's images
_SLACK = 1e-3  # of a period: times in files are rounded


def period_s(onsets_s: np.ndarray) -> float:
    """The usual time from one image to the next."""
    if len(onsets_s) < 2:
        raise InputError("has a single image, and a time series is needed", "Give a functional run.")
    return float(np.median(np.diff(onsets_s)))


def one_image_per_block(series: AnySeries, shortest_s: float = 0.0) -> AnySeries:
    """Average the images of each block, if they come in bursts; else enough of them to last `shortest_s`.

    Several windows per block with a gap between blocks is what `reconstruct` writes by default.
    """
    series.centres_s()
    onsets = np.asarray(series.onsets_s)
    period = period_s(onsets)
    starts = np.flatnonzero(np.diff(onsets, prepend=-np.inf) > 1.5 * period)
    counts = np.diff(starts, append=len(series))
    if len(starts) < 8 or np.mean(counts == counts[0]) < 0.9 or counts[0] * period > 3:
        starts = np.arange(0, len(series), max(1, math.ceil(shortest_s / period - _SLACK)))
    if len(starts) == len(series):
        return series
    stops = np.append(starts[1:], len(series))

    def read(part: slice) -> np.ndarray:
        return np.stack([series[a:b].mean(0) for a, b in zip(starts[part], stops[part], strict=True)])

    note = f"Every {stops[0]} images are averaged into one."
    return replace(series.derived(read, starts, stops), assumptions=[*series.assumptions, note])


def align(onsets_s: np.ndarray, events_s: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The image (events, lags) at each lag from each event, or -1 past the series' ends and across a pause.

    Lag 0 is the last image that starts by the event. So every image at a negative lag was complete before it.
    """
    period = period_s(onsets_s)
    first = np.searchsorted(onsets_s, events_s + _SLACK * period, "right") - 1
    images = first[:, None] + lags
    late = onsets_s[images.clip(0, len(onsets_s) - 1)] - (events_s[:, None] + period * (lags - 0.5))
    sound = (images >= 0) & (images < len(onsets_s)) & (np.abs(late) < period * (2 + 0.1 * np.abs(lags)))
    return np.where(sound, images, -1)


def lags_over(before_s: float, after_s: float, period: float) -> np.ndarray:
    """Lags that cover these times around an event, with at least one on each side."""
    before, after = (max(1, math.ceil(time / period - _SLACK)) for time in (before_s, after_s))
    return np.arange(-before, after)


def percent_change(values: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """0 where the baseline is not positive."""
    return np.where(baseline > 0, 100 * (values / np.where(baseline > 0, baseline, 1) - 1), 0)


@dataclass
class Trials:
    images: np.ndarray
    """(trials, lags, *image)."""
    lags: np.ndarray
    period_s: float
    events: pd.DataFrame
    """A row per trial."""

    @property
    def labels(self) -> np.ndarray:
        return self.events["trial_type"].to_numpy(str)

    @property
    def ends_s(self) -> np.ndarray:
        """From the event to the end of each lag."""
        return ((self.lags + 1) * self.period_s).round(6)

    def only(self, kept: np.ndarray) -> "Trials":
        return replace(self, images=self.images[kept], events=self.events.iloc[kept])


def cut_trials(
    series: PlainSeries, events: pd.DataFrame, before_s: float, needed_s: float, after_s: float
) -> Trials:
    """The events that the series covers from `before_s` to `needed_s`, as far towards `after_s` as all reach.

    A lost image is replaced by the one before it, so that nothing is known early. A trial that has lost more than
    a quarter of its images, or all before or after its event, is left out.
    """
    onsets = np.asarray(series.onsets_s)
    period = period_s(onsets)
    if before_s + needed_s > onsets[-1] - onsets[0] + period:
        raise InputError(
            f"is shorter than one trial of {before_s + needed_s:g} s", "Check the times.", series.path
        )
    lags = lags_over(before_s, min(max(needed_s, after_s), onsets[-1] - onsets[0] + period), period)
    places = align(onsets, events["onset"].to_numpy(), lags)
    covered = (places[:, : len(lags_over(before_s, needed_s, period))] >= 0).all(1)
    if not covered.any():
        raise InputError(
            f"runs from {onsets[0]:g} to {onsets[-1]:g} s, and holds none of the trials, which start from "
            f"{events['onset'].min():g} to {events['onset'].max():g} s",
            "Onsets are in seconds on the series' clock.",
            series.path,
        )
    reach = int(np.cumprod((places[covered] >= 0).all(0)).sum())
    shape = (int(covered.sum()), reach, *series.image_shape)
    if 4 * math.prod(shape) > _MAX_TRIAL_BYTES:
        raise InputError(
            f"its trials have the shape {shape}, above the limit of 4 GiB",
            "Shorten them, or average more images with --bin.",
            series.path,
        )
    images = np.empty(shape, np.float32)
    for trial, start in zip(images, places[covered, 0], strict=True):
        trial[:] = series.samples(slice(start, start + reach))
    lost = clear_missing(images.reshape(-1, *series.image_shape)).lost.reshape(shape[:2])
    is_early = lags[:reach] < 0
    whole = (lost.mean(1) <= _MOST_LOST) & ~lost[:, is_early].all(1) & ~lost[:, ~is_early].all(1)
    for number, lag in np.argwhere(lost & whole[:, None]):
        images[number, lag] = images[number, lag - 1 if lag else lost[number].argmin()]
    trials = Trials(images, lags[:reach], period, events[covered])
    return trials if whole.all() else trials.only(np.flatnonzero(whole))
