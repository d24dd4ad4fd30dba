"""`find_networks`: correlation images, ICA and IVA of slices."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from varsfusi.analysis.networks import decomposition
from varsfusi.analysis.networks.decomposition import Networks
from varsfusi.analysis.networks.report import OUTPUTS
from varsfusi.analysis.networks.result import Components, CorrelationImages, NetworksResult
from varsfusi.analysis.networks.settings import METHODS, Settings
from varsfusi.analysis.networks.slices import (
    Slice,
    as_slices,
    correlation_images,
    preprocessed,
    stimulus_correlation,
)
from varsfusi.errors import InputError, blame
from varsfusi.io.atomic import claim_results, path_of
from varsfusi.io.events import EventsLike
from varsfusi.io.open import SeriesLike, as_series_list
from varsfusi.reporting.progress import Ticker
from varsfusi.reporting.words import labelled
from varsfusi.signals.missing import clear_missing
from varsfusi.signals.statistics import correlations
from varsfusi.signals.trials import period_s

logger = logging.getLogger(__name__)

_LAGS_S = np.arange(0, 6.01, 0.25)


class _Reduced(NamedTuple):
    """All of a slice that stays in memory."""

    anatomy: np.ndarray
    principal: Networks
    correlated: dict[str, tuple[float, np.ndarray]]
    """By stimulus: its lag in seconds, and each pixel's r."""


def _lags_s(settings: Settings) -> np.ndarray:
    return _LAGS_S if settings.lag_s is None else np.array([settings.lag_s])


def _reduce(item: Slice, settings: Settings) -> _Reduced:
    images, period = item.series.read(), period_s(item.series.centres_s())
    if (lost := clear_missing(images)).any():
        images[lost] = images.sum(0) / max(1, np.sum(~lost))
    anatomy, filters, correlated = images.mean(0), (settings.sigma_px, settings.cutoff_hz), {}
    if item.events is not None:
        correlated = correlation_images(
            preprocessed(images.copy(), period, True, *filters), item, _lags_s(settings)
        )
    principal = decomposition.whitened(preprocessed(images, period, False, *filters), settings.components)
    return _Reduced(anatomy, principal, correlated)


def _correlation(reduced: list[_Reduced]) -> CorrelationImages | None:
    if not (stimuli := sorted({name for item in reduced for name in item.correlated})):
        return None
    absent, rows, maps = (np.nan, np.zeros_like(reduced[0].anatomy)), [], []
    for index, name in enumerate(stimuli):
        of_slices = [item.correlated.get(name, absent) for item in reduced]
        rows += [
            (index, name, number, lag_s, image.max()) for number, (lag_s, image) in enumerate(of_slices, 1)
        ]
        maps.append([image for _, image in of_slices])
    return CorrelationImages(
        np.array(maps), pd.DataFrame(rows, columns=["index", "stimulus", "slice", "lag_s", "peak_r"])
    )


def _decompose(
    method: str, slices: list[Slice], principal: list[Networks], settings: Settings
) -> list[Networks]:
    rng = np.random.default_rng(settings.seed)
    if method == "ica":
        ticker = Ticker(method, settings.repeats * len(slices))
        separate = [decomposition.ica(of_slice, settings.repeats, rng, ticker) for of_slice in principal]
        first, *others = [item.stimuli(0) for item in slices]
        networks = decomposition.matched(separate, not first.empty and all(map(first.equals, others)))
    else:
        ticker = Ticker(method, settings.repeats)
        networks = decomposition.iva(principal, method == "iva-l-sos", settings.repeats, rng, ticker)
    return [of_slice.signed(settings.threshold) for of_slice in networks]


def _best_stimulus(
    lagged: list[dict[str, np.ndarray]], courses: list[np.ndarray], lags_s: np.ndarray
) -> tuple[str, float, float]:
    """Its name, lag and r, for one component's course in each slice."""
    rows = []
    for name in sorted({name for of_slice in lagged for name in of_slice}):
        having = [index for index, of_slice in enumerate(lagged) if name in of_slice]
        boxcars = [lagged[index][name] for index in having]
        rows.append((name, *stimulus_correlation(boxcars, [courses[index] for index in having], lags_s)))
    return max(rows, key=lambda row: abs(row[2]))


def _components(networks: list[Networks], slices: list[Slice], settings: Settings) -> Components:
    variance = np.mean([of_slice.courses.var(0) for of_slice in networks], axis=0)
    order = np.argsort(-variance, kind="stable")
    maps = np.stack([of_slice.maps[order] for of_slice in networks], axis=1)
    courses = [of_slice.courses[:, order] for of_slice in networks]
    table = pd.DataFrame({"component": range(1, len(order) + 1), "variance": variance[order]})
    if len(slices) > 1:
        pairs = np.triu_indices(len(slices), 1)
        table["similarity_across_slices"] = [
            correlations(component, component)[pairs].mean() for component in maps
        ]
    lags_s = _lags_s(settings)
    if any(lagged := [item.lagged(lags_s) for item in slices]):
        best = [
            _best_stimulus(lagged, [of_slice[:, index] for of_slice in courses], lags_s)
            for index in table.index
        ]
        table["stimulus"], table["lag_s"], table["stimulus_r"] = zip(*best, strict=True)
    return Components(maps.reshape(*maps.shape[:2], *slices[0].series.image_shape), courses, table)


def find_networks(
    series: SeriesLike | Sequence[SeriesLike],
    events: EventsLike | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    methods: str | Sequence[str] | None = None,
    components: int = Settings.components,
    repeats: int = Settings.repeats,
    lag_s: float | None = None,
    sigma_px: float = Settings.sigma_px,
    cutoff_hz: float = Settings.cutoff_hz,
    threshold: float = Settings.threshold,
    seed: int = 0,
    overwrite: bool = False,
) -> NetworksResult:
    """Split slices into spatial maps and their time courses, with or without events.

    Args:
        series: Slices in order, a folder of them, or a volume.
        events: For all slices. By default each has its own, or those beside it, if any.
        output: A folder to save the result in.
        methods: Of `ica`, `iva-g` and `iva-l-sos`. By default ICA, and for several slices IVA-G too.
        components: Principal components to keep and unmix.
        repeats: Runs of each method, of which the most consistent counts.
        lag_s: Of the response; by default the best from 0 to 6.
        sigma_px, cutoff_hz: Of the Gaussian filter, and of the low-pass filter; 0 is none.
        threshold: The z from which a pixel is significant.
    """
    slices = as_slices(as_series_list(series), events)
    names = (
        [methods]
        if isinstance(methods, str)
        else list(dict.fromkeys(methods or ["ica", "iva-g"][: len(slices)]))
    )
    settings = Settings(names, components, repeats, lag_s, sigma_px, cutoff_hz, threshold, seed)
    if len(slices) < 2 and set(names) - {"ica"}:
        raise InputError("IVA needs two or more slices", "Give more, or use --method ica.")
    if output is not None:
        inputs = [*(item.series.path for item in slices), path_of(events)]
        claim_results(Path(output).expanduser(), overwrite, OUTPUTS, inputs)
    logger.info(labelled(f"{len(slices)} slice(s)", slices[0].series.simulated))
    reduced, ticker = [], Ticker("slice", len(slices))
    for item in slices:
        with blame(item.series.path):
            reduced.append(_reduce(item, settings))
        ticker()
    by_method = {}
    for method in names:
        logger.info(METHODS[method])
        networks = _decompose(method, slices, [item.principal for item in reduced], settings)
        by_method[method] = _components(networks, slices, settings)
    anatomy = np.array([item.anatomy for item in reduced])
    result = NetworksResult(slices, settings, anatomy, by_method, _correlation(reduced))
    if output is not None:
        result.save(output, overwrite)
    return result
