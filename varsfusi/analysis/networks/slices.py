"""Slices for data-driven mapping: the preprocessing of Lehmann et al., and correlation images."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from varsfusi.analysis.design import task_regressors, with_durations
from varsfusi.analysis.networks.lags import halves, held_out, usual_lag
from varsfusi.errors import InputError, blame
from varsfusi.io.atomic import path_of
from varsfusi.io.bids import stem
from varsfusi.io.events import EventsLike, known_events
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.signals.masks import MaskLike, is_automatic, mask_on
from varsfusi.signals.statistics import correlations
from varsfusi.signals.trials import one_image_per_block

_CHUNK_PIXELS = 512
FEWEST_IMAGES = 24
_MAX_STIMULI = 32
_NEAR_TIE = 1.1
_LEAST_WEIGHT = 0.5


@dataclass
class Slice:
    name: str
    series: DopplerSeries
    events: pd.DataFrame | None
    mask: MaskLike | None = None

    @property
    def kept(self) -> np.ndarray:
        """(images,): those that count."""
        return np.ones(len(self.series), bool) if self.series.excluded is None else ~self.series.excluded

    def stimuli(self, lag_s: float) -> pd.DataFrame:
        """A delayed boxcar for each type of event that falls into the images that count."""
        if self.events is None:
            return pd.DataFrame()
        boxcars = task_regressors(self.events, self.series.centres_s() - lag_s, "boxcar")
        return boxcars.loc[:, boxcars[self.kept].std() > 0]

    def lagged(self, lags_s: np.ndarray) -> dict[str, np.ndarray]:
        """For each stimulus, its boxcars (lags, images that count)."""
        delayed = [self.stimuli(lag_s) for lag_s in lags_s]
        names = sorted({str(name) for table in delayed for name in table})
        absent = np.zeros(len(self.series))
        return {
            name: np.array([table.get(name, absent) for table in delayed])[:, self.kept] for name in names
        }


def _planes(series: DopplerSeries) -> list[DopplerSeries]:
    if len(series.image_shape) == 2:
        return [series]
    shape = (len(series), series.image_shape[0], series.image_shape[2])
    planes = []
    delays_s = np.broadcast_to(0.0 if series.delays_s is None else series.delays_s, series.image_shape)
    for index in range(series.image_shape[1]):
        plane = replace(
            series,
            reader=lambda part, index=index: series.reader(part)[:, :, index],  # type: ignore[misc]
            shape=shape,
            onsets_s=np.asarray(series.onsets_s) + delays_s[:, index].mean(),
            delays_s=None,
            stored_grid=None,
        )
        planes.append(plane)
    return planes


def _slices_of(
    series: DopplerSeries, number: int, given: EventsLike | None, mask: MaskLike | None
) -> list[Slice]:
    with blame(series.path):
        series = one_image_per_block(series.upright())
        if len(series) < FEWEST_IMAGES:
            raise InputError(
                f"has {len(series)} images, and {FEWEST_IMAGES} are needed", "Give a functional run."
            )
    events = known_events(series, given)
    events = None if events is None else with_durations(events)
    if events is not None and events["trial_type"].nunique() > _MAX_STIMULI:
        raise InputError(
            f"has more than the limit of {_MAX_STIMULI} trial types",
            "Check that column.",
            path_of(given) or series.path,
        )
    name = f"series {number}" if series.path is None else stem(series.path)
    if len(planes := _planes(series)) == 1:
        return [Slice(name, series, events, mask)]
    inside = None if mask is None or is_automatic(mask) else mask_on(mask, series.grid)
    return [
        Slice(f"{name} plane {index + 1}", plane, events, mask if inside is None else inside[:, index])
        for index, plane in enumerate(planes)
        if inside is None or inside[:, index].any()
    ]


def _check_alike(item: Slice, first: DopplerSeries) -> None:
    if item.series.image_shape != first.image_shape:
        shapes = f"has images of shape {item.series.image_shape}, and the first slice {first.image_shape}"
        raise InputError(shapes, "Run them apart.", item.series.path)
    grid = item.series.grid
    are_placed = grid.is_placed and first.grid.is_placed
    if are_placed and not np.allclose(grid.spacing_mm[:2], first.grid.spacing_mm[:2], 0.02):
        warnings.warn(
            f"{item.name} has other pixel sizes than the first slice, whose the maps get.", stacklevel=1
        )


def as_slices(
    all_series: Sequence[DopplerSeries], events: EventsLike | None, mask: MaskLike | None
) -> list[Slice]:
    """Each series is a slice, and so is each plane of a volume that the mask reaches."""
    slices = [
        item
        for number, series in enumerate(all_series, 1)
        for item in _slices_of(series, number, events, mask)
    ]
    for item in slices:
        _check_alike(item, slices[0].series)
    return slices


def _standardised(values: np.ndarray) -> np.ndarray:
    mean = values.mean(0, dtype=float)
    spread = values.std(0, dtype=float)
    return (values - mean) / np.where(spread > 1e-7 * np.abs(mean), spread, np.inf)


def _low_passed(values: np.ndarray, period: float, cutoff_hz: float) -> np.ndarray:
    """Mirrored, since the usual odd extension would magnify the noise at both ends."""
    sections = signal.butter(5, cutoff_hz, fs=1 / period, output="sos")
    return signal.sosfiltfilt(sections, values, 0, "even", min(len(values) - 1, int(3 / cutoff_hz / period)))


def preprocessed(
    images: np.ndarray,
    kept: np.ndarray,
    period: float,
    per_image: bool,
    sigma_px: float,
    cutoff_hz: float,
    mask: np.ndarray | None = None,
) -> np.ndarray:
    """In place, as (kept images, pixels): standardised per image or pixel, smoothed, and low-passed without delay."""
    values = images.reshape(len(images), -1)
    parts = [slice(start, start + _CHUNK_PIXELS) for start in range(0, values.shape[1], _CHUNK_PIXELS)]
    inside = slice(None) if mask is None else mask.ravel()
    if per_image:
        for row in values:
            row[inside] = _standardised(row[inside])
    else:
        for part in parts:
            values[kept, part] = _standardised(values[kept, part])
    within = 1 if mask is None else mask
    for image in images:
        image[:] = ndimage.gaussian_filter(image * within, sigma_px) * within
    if 0 < cutoff_hz < 0.5 / period:
        # A mean of the images that count: beside a gap, they weigh more.
        weights = np.maximum(_low_passed(1.0 * kept, period, cutoff_hz), _LEAST_WEIGHT)[:, None]
        for part in parts:
            mean = values[kept, part].mean(0)
            change = np.where(kept[:, None], values[:, part] - mean, 0)
            values[:, part] = mean + _low_passed(change, period, cutoff_hz) / weights
    for place, number in enumerate(np.flatnonzero(kept)):
        values[place] = values[number]
    return values[: kept.sum()]


def _correlation_images(regressors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(regressors, pixels), of (regressors, images) and (images, pixels), without a copy of the images."""
    centred = regressors - regressors.mean(1, keepdims=True)
    centred /= np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-30)
    squares = np.einsum("tv,tv->v", values, values) - len(values) * values.mean(0) ** 2
    return centred.astype(np.float32) @ values / np.sqrt(np.where(squares > 0, squares, 1))


def _strength(boxcars: np.ndarray, values: np.ndarray, masks: list[np.ndarray]) -> np.ndarray:
    """At each lag, the r of the best 1% of the pixels, over the stretch of images in the one mask."""
    stretch = slice(masks[0].argmax(), masks[0].argmax() + masks[0].sum())
    return np.quantile(_correlation_images(boxcars[:, stretch], values[stretch]), 0.99, axis=1).clip(1e-9)


def _favouring(
    lag: int, strength: Callable[[list[np.ndarray]], np.ndarray], masks: list[np.ndarray]
) -> np.ndarray:
    """A near tie goes to this lag. Two networks of one strength and different lags would else share an image."""
    scores = strength(masks)
    scores[lag] *= _NEAR_TIE
    return scores


def correlation_images(
    values: np.ndarray, item: Slice, lags_s: np.ndarray
) -> dict[str, tuple[float, np.ndarray]]:
    """For each stimulus: the lag at which the best 1% of the pixels correlate most, and every pixel's r.

    If there are several lags, that r is at lags which were chosen on other images.
    """
    values -= values.mean(0)
    found = {}
    for name, boxcars in item.lagged(lags_s).items():
        strength = partial(_strength, boxcars, values)
        if len(lags_s) == 1 or (parts := halves(boxcars[0])) is None:
            best = usual_lag(lags_s)
            regressor = boxcars[best]
        else:
            best = int(strength([np.ones(len(values), bool)]).argmax())
            (regressor,) = held_out([boxcars], [parts], partial(_favouring, best, strength))
        image = _correlation_images(regressor[None], values)[0]
        found[name] = float(lags_s[best]), image.reshape(item.series.image_shape)
    return found


def stimulus_correlation(
    boxcars: list[np.ndarray], courses: list[np.ndarray], lags_s: np.ndarray
) -> tuple[float, float]:
    """The best lag of one component, and its r with one stimulus at lags that were chosen on other images.

    Both arguments have an entry for each slice: (lags, images), and (images,).
    """

    def by_lag(masks: list[np.ndarray]) -> np.ndarray:
        rows = zip(boxcars, courses, masks, strict=True)
        return np.mean(
            [correlations(lagged[:, mask], course[None, mask])[:, 0] for lagged, course, mask in rows], axis=0
        )

    overall = by_lag([np.ones(len(course), bool) for course in courses])
    halved = [halves(lagged[0]) for lagged in boxcars]
    parts = [pair for pair in halved if pair is not None]
    if len(lags_s) == 1 or len(parts) < len(boxcars):
        return float(lags_s[usual_lag(lags_s)]), float(overall[usual_lag(lags_s)])
    best = np.abs(overall).argmax()
    pairs = zip(held_out(boxcars, parts, by_lag), courses, strict=True)
    size = np.mean([correlations(regressor[None], course[None]) for regressor, course in pairs])
    return float(lags_s[best]), float(np.sign(overall[best]) * max(size, 0))
