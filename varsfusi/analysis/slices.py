"""Slices for data-driven mapping: the preprocessing of Lehmann et al., and correlation images."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from varsfusi.analysis.design import task_regressors, with_durations
from varsfusi.errors import InputError, blame
from varsfusi.io.bids import stem
from varsfusi.io.describe import series_in
from varsfusi.io.events import find_events, read_events
from varsfusi.io.open import open_series
from varsfusi.io.series import DopplerSeries
from varsfusi.signals.trials import one_image_per_block, period_s

_CHUNK_PIXELS = 512
_FEWEST_IMAGES = 24
_MAX_STIMULI = 32


@dataclass
class Slice:
    name: str
    series: DopplerSeries
    events: pd.DataFrame | None

    def stimuli(self, lag_s: float) -> pd.DataFrame:
        """A delayed boxcar for each type of event that falls into the series."""
        if self.events is None:
            return pd.DataFrame()
        boxcars = task_regressors(self.events, self.series.centres_s() - lag_s, "boxcar")
        return boxcars.loc[:, boxcars.std() > 0]


def _planes(series: DopplerSeries) -> list[DopplerSeries]:
    if len(series.image_shape) == 2:
        return [series]
    shape = (len(series), series.image_shape[0], series.image_shape[2])
    return [
        replace(series, reader=lambda part, at=at: series.reader(part)[:, :, at], shape=shape)  # type: ignore[misc]
        for at in range(series.image_shape[1])
    ]


def open_slices(sources: list[Path], events: Path | None, **options: object) -> list[Slice]:
    """Each series, each NIfTI file of a folder, and each plane of a volume is a slice."""
    paths, found = [], []
    for source in sources:
        paths += (source.is_dir() and series_in(source)) or [source]
    for path in paths:
        with blame(path):
            series = one_image_per_block(open_series(path, **options))  # type: ignore[arg-type]
            if len(series) < _FEWEST_IMAGES:
                raise InputError(
                    f"has {len(series)} images, and {_FEWEST_IMAGES} are needed", "Give a functional run."
                )
        table = events or (find_events(path) if series.events is None else None)
        own = read_events(table) if table else series.events
        own = None if own is None else with_durations(own, period_s(series.centres_s()))
        if own is not None and own["trial_type"].nunique() > _MAX_STIMULI:
            raise InputError(
                f"has more than the limit of {_MAX_STIMULI} trial types", "Check that column.", table
            )
        planes = _planes(series)
        names = [stem(path) + f" plane {at + 1}" * (len(planes) > 1) for at in range(len(planes))]
        found += [Slice(name, plane, own) for name, plane in zip(names, planes, strict=True)]
    for item in found:
        if item.series.image_shape != found[0].series.image_shape:
            shapes = f"has images of shape {item.series.image_shape}, and the first slice {found[0].series.image_shape}"
            raise InputError(shapes, "Run them apart.", item.series.path)
    return found


def preprocessed(
    images: np.ndarray, period: float, per_image: bool, sigma_px: float, cutoff_hz: float
) -> np.ndarray:
    """In place, as (images, pixels): standardised per image or per pixel, smoothed, and low-passed without delay."""
    values = images.reshape(len(images), -1)
    parts = [slice(at, at + _CHUNK_PIXELS) for at in range(0, values.shape[1], _CHUNK_PIXELS)]
    for own in values[:, :, None] if per_image else (values[:, part] for part in parts):
        mean, spread = own.mean(0, dtype=float), own.std(0, dtype=float)
        own[:] = (own - mean) / np.where(spread > 1e-7 * np.abs(mean), spread, np.inf)
    for image in images if sigma_px else ():
        image[:] = ndimage.gaussian_filter(image, sigma_px)
    if 0 < cutoff_hz < 0.5 / period:
        sections = signal.butter(5, cutoff_hz, fs=1 / period, output="sos")
        for part in parts:  # mirrored, since the usual odd extension would magnify the noise at both ends
            values[:, part] = signal.sosfiltfilt(
                sections, values[:, part], 0, "even", min(len(values) - 1, int(3 / cutoff_hz / period))
            )
    return values


def correlation_images(
    values: np.ndarray, item: Slice, lags_s: np.ndarray
) -> dict[str, tuple[float, np.ndarray]]:
    """For each stimulus: the lag at which the best 1% of the pixels correlate most, and every pixel's r there."""
    values -= values.mean(0)
    norms, best = np.sqrt(np.einsum("tv,tv->v", values, values)), {}
    boxcars = {(name, lag_s): own for lag_s in lags_s for name, own in item.stimuli(lag_s).items()}
    if not boxcars:
        return {}
    centred = np.array(
        [(own - own.mean()) / np.linalg.norm(own - own.mean()) for own in boxcars.values()], np.float32
    )
    images = centred @ values / np.where(norms > 0, norms, 1)
    for at in np.argsort(np.quantile(images, 0.99, axis=1)):
        name, lag_s = list(boxcars)[at]
        best[str(name)] = float(lag_s), images[at].reshape(item.series.image_shape)
    return dict(sorted(best.items()))
