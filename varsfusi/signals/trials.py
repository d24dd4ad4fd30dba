"""The times of a series' images, and those that belong to each trial."""

import math
from dataclasses import replace

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.series import AnySeries

AVERAGED = "ImagesAveraged"
"""The key of a series' metadata for how many images made each of its own."""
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
    return replace(
        series.derived(read, starts, stops),
        assumptions=[*series.assumptions, note],
        metadata=series.metadata | {AVERAGED: int(stops[0])},
    )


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
