"""Bring the trials of several runs onto the first run's voxels and scale."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from varsfusi.decoding.cutting import Trials
from varsfusi.errors import InputError, blame
from varsfusi.io.formats.traces import NAME as TRACES
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.signals.gaps import counted_mean
from varsfusi.signals.registration import TRUSTED_SIMILARITY, register
from varsfusi.signals.transform import Image, Transform, sharing_sizes

_SAME_PERIOD = 0.02


class RunTrials(NamedTuple):
    series: DopplerSeries
    trials: Trials
    lasts: np.ndarray
    """For each trial, the place among the lags where its decoded window ends."""

    @property
    def rest(self) -> Image:
        """The mean image before the events, which knows nothing of the classes."""
        mean = counted_mean(self.trials.images[:, self.trials.lags < 0], (0, 1))
        return Image.on(self.series.grid, np.nan_to_num(mean))


def _in_order_of(run: RunTrials, first: RunTrials) -> np.ndarray:
    """Traces, by their names."""
    theirs, ours = (item.series.metadata.get("Regions", []) for item in (run, first))
    if not ours or not set(ours) <= set(theirs):
        raise InputError(
            "has other regions than the first run", "Give only images, or only tables of the same regions."
        )
    return run.trials.images[:, :, [theirs.index(name) for name in ours]]


def _transform(moving: Image, fixed: Image, align: bool) -> Transform:
    if align:
        transform, similarity = register(moving, fixed)
        if similarity < TRUSTED_SIMILARITY:
            remedy = "Decode it apart, or pass --no-align if the runs are aligned already."
            raise InputError(f"does not show the first run's vessels (correlation {similarity:.2f})", remedy)
        return transform
    by_affines = Transform.by_affines(moving, fixed)
    if by_affines is None and moving.values.shape != fixed.values.shape:
        raise InputError(f"has images of shape {moving.values.shape}, and the first run {fixed.values.shape}")
    return by_affines or Transform()


def _on_voxels_of(run: RunTrials, first: RunTrials, align: bool) -> np.ndarray:
    """The run's trials; NaN where it does not reach."""
    if TRACES in (run.series.format, first.series.format):
        return _in_order_of(run, first)
    moving, fixed = sharing_sizes(run.rest, first.rest)
    transform = _transform(moving, fixed, align)
    images = run.trials.images
    moved = np.empty((*images.shape[:2], *fixed.values.shape), np.float32)
    for place in np.ndindex(images.shape[:2]):
        moved[place] = transform.apply(moving._replace(values=images[place]), fixed)
    return moved


def pooled(runs: list[RunTrials], align: bool) -> tuple[Trials, np.ndarray]:
    """All trials, with their run's number from 1 in the column `run`; and each one's last lag.

    Each run is scaled voxel by voxel to the first one's resting image, since gain differs from day to day.
    """
    first = runs[0]
    reach = min(len(run.trials.lags) for run in runs)
    if len(runs) == 1:
        return first.trials, first.lasts
    is_signed = not all(run.series.holds_power(run.trials.images) for run in runs)
    parts = []
    rest = first.rest.values
    unreached = np.zeros(rest.shape, bool)
    for run in runs:
        with blame(run.series.path):
            period_s = run.trials.period_s
            if (
                abs(period_s / first.trials.period_s - 1) > _SAME_PERIOD
                or run.trials.lags[0] != first.trials.lags[0]
            ):
                cause = (
                    f"has an image every {period_s:g} s, and the first run every {first.trials.period_s:g} s"
                )
                raise InputError(cause, "Average them to one period with --bin.")
            images = (run.trials.images if run is first else _on_voxels_of(run, first, align))[:, :reach]
        its_rest = counted_mean(images[:, first.trials.lags[:reach] < 0], (0, 1))
        unreached |= np.isnan(its_rest) if is_signed else ~(its_rest > 0)
        if is_signed:
            images += rest - its_rest
        else:
            images *= rest / np.where(its_rest > 0, its_rest, np.nan)
        parts.append(images)
    images = np.concatenate(parts)
    images[:, :, unreached] = 0
    events = pd.concat(
        [run.trials.events.assign(run=number) for number, run in enumerate(runs, 1)], ignore_index=True
    )
    trials = replace(
        first.trials,
        images=images,
        lags=first.trials.lags[:reach],
        events=events,
        own_centres_s=np.concatenate([run.trials.own_centres_s[:, :reach] for run in runs]),
        own_ends_s=np.concatenate([run.trials.own_ends_s[:, :reach] for run in runs]),
    )
    return trials, np.concatenate([run.lasts for run in runs]).clip(max=reach - 1)
